-- The keeper's steps that detach and drop.

CREATE OR REPLACE FUNCTION pgpartition.roll_up_sql(m pgpartition.managed_table, member text) RETURNS text[]
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT ARRAY(SELECT format('SELECT pgpartition.roll_up(%L, %L)', pgpartition.relation_of(m), member)
                 FROM pgpartition.rollup WHERE table_id = m.id LIMIT 1));
END $$;

CREATE OR REPLACE FUNCTION pgpartition.drop_step(target regclass, reason text DEFAULT 'expired')
RETURNS pgpartition.keeper_step
LANGUAGE sql STABLE AS $$
  SELECT 'drop-partition', CASE reason WHEN 'expired' THEN 'drop expired partition ' ELSE 'drop ' END || target,
         target::text, '{}'::text[], '{}'::text[], ARRAY[format('SELECT pgpartition.drop_table(%L, %L)', target, reason)]
$$;

CREATE OR REPLACE FUNCTION pgpartition.expiry_steps(
  m pgpartition.managed_table, lv pgpartition.keeper_level, levels pgpartition.keeper_level[], now numeric, claimed text[])
RETURNS SETOF pgpartition.keeper_step
LANGUAGE plpgsql AS $$
DECLARE
  kept record := pgpartition.retention_of(m, lv, levels, now);
  moment timestamptz := pgpartition.timestamp_of(now) AT TIME ZONE 'UTC';
  fallback regclass := lv.default_partition;
  grid jsonb;
  clusters numrange[];
  r record;
  held pgpartition.expired_partition;
  step pgpartition.keeper_step;
  name text;
BEGIN
  IF kept.cutoff IS NOT NULL AND pgpartition.heap_bytes(fallback) > 0 THEN
    grid := CASE WHEN lv.layout IS NULL THEN pgpartition.fallback_grid(lv) ELSE (pgpartition.look_ahead(m, lv, now)).grid END;
    clusters := ARRAY(SELECT span FROM pgpartition.waiting_rows(lv, grid));
  END IF;
  FOR r IN
    SELECT * FROM (SELECT relation, state, bound, numrange(low, high) AS span FROM unnest(lv.ranges)
                   UNION ALL
                   SELECT NULL, 'late', (pgpartition.range_sql(lv, span)).bound, span
                     FROM unnest(pgpartition.stray_ranges(lv, grid, clusters, '{}')) span WHERE clusters IS NOT NULL) known
     WHERE state = 'detaching' OR pgpartition.is_expired(span, kept.cutoff, kept.holds)
  LOOP
    name := r.relation;
    IF r.state = 'late' THEN
      name := pgpartition.free_name(m, lv.relation, pgpartition.name_fields(grid, lower(r.span)), claimed);
      claimed := claimed || name;
    END IF;
    step := ROW('detach-partition', 'detach expired partition ' || name, name,
      ARRAY[format('SELECT pgpartition.record_expiry(%L, false)', name)], '{}', '{}');
    IF r.state = 'detaching' THEN
      step := ROW(step.kind, 'finish detaching ' || name, name, '{}', ARRAY[name],
                  ARRAY[format('ALTER TABLE %s DETACH PARTITION %s FINALIZE', lv.relation, name)]);
    ELSIF r.state = 'attached' THEN
      CONTINUE WHEN (SELECT relkind = 'f' FROM pg_class WHERE oid = r.relation);
      step.preparation := pgpartition.roll_up_sql(m, name) || step.preparation
        || ARRAY(SELECT format('SELECT pgpartition.assert_detachable_within(%L, %s)', name, pgpartition.lock_budget_of(m))
                  WHERE pgpartition.is_referred_to(r.relation));
      step.locked := array_remove(ARRAY['ONLY ' || lv.relation, fallback::text, name], NULL);
      step.statements := format('ALTER TABLE %s DETACH PARTITION %s', lv.relation, name)
        || ARRAY(SELECT format('SELECT pgpartition.make_inert(%L)', name) FROM pg_constraint WHERE conrelid = r.relation AND contype = 'f' LIMIT 1);
    ELSIF r.state = 'late' THEN
      step := ROW('sweep-default', format('create %s for expired rows', name), name,
                  ARRAY[pgpartition.like_parent_sql(name, lv.relation),
                        format('SELECT pgpartition.inherit(%L, %L)', name, (levels[1]).relation),
                        format('SELECT pgpartition.record_late_rows(%L, %L, %L)', name, lv.relation, r.bound)], '{}', '{}');
    ELSE
      SELECT * INTO held FROM pgpartition.expired_partition WHERE table_id = m.id AND relation = r.relation;
      CONTINUE WHEN r.state = 'gone' OR held.restoring;
      IF NOT held.inert THEN
        step := ROW('detach-partition', 'drop the foreign keys of ' || name, name, '{}', '{}',
          ARRAY[format('SELECT pgpartition.make_inert(%L)', name)]);
      ELSIF r.span && ANY (clusters) AND pgpartition.takes_late_rows(m, held) THEN
        step := ROW('sweep-default', format('move expired rows from %s to %s', fallback, name), name,
          ARRAY[format('SELECT pgpartition.pick_rows(%1$L, %2$L, %3$L, pgpartition.sweep_batch(%1$L, %4$s))',
                       fallback, name, (pgpartition.range_sql(lv, r.span)).predicate, pgpartition.lock_budget_of(m))], '{}',
          ARRAY[format('SELECT pgpartition.move_picked(%L, %L)', fallback, name)]);
      ELSIF held.schema_name <> m.policy#>>'{archive,schema}' THEN
        step := ROW('archive-partition', format('move %s to the schema %I', name, m.policy#>>'{archive,schema}'), name, '{}', ARRAY[name],
          ARRAY[format('SELECT pgpartition.move_to_schema(%L, %L)', name, m.policy#>>'{archive,schema}')]);
        CONTINUE WHEN (SELECT relkind = 'f' FROM pg_class WHERE oid = r.relation);
      ELSE
        CONTINUE WHEN NOT coalesce(pgpartition.drop_time(m, held) <= moment, false) OR pgpartition.must_stay(m, r.relation);
        step := pgpartition.drop_step(r.relation);
      END IF;
    END IF;
    RETURN NEXT step;
    IF r.state = 'attached' AND m.policy @> '{"action": "drop", "grace": {"months": 0, "days": 0, "milliseconds": 0}}'
      AND (m.policy->'undoWindow' = m.policy->'grace' OR NOT pgpartition.must_hold(m, upper(r.span), (lv.state).tightened_cutoff, moment)
           AND NOT pgpartition.is_pushed_out(m, lv, r.span))
      AND clusters IS NULL AND NOT pgpartition.must_stay(m, r.relation)
    THEN
      RETURN NEXT pgpartition.drop_step(r.relation);
    END IF;
  END LOOP;
END $$;

-- Whether a drop needs a client: for an export, or for what a tier has left on another server.
CREATE OR REPLACE FUNCTION pgpartition.must_stay(m pgpartition.managed_table, member regclass) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT m.policy#>'{archive,url}' IS NOT NULL
    OR EXISTS (SELECT FROM pg_class WHERE oid IN (SELECT pgpartition.family(member)) AND relkind = 'f'));
END $$;
