-- The keeper's steps for one table: create ahead, empty the default partition, inherit, roll up, expire.

CREATE OR REPLACE FUNCTION pgpartition.lock_budget_of(m pgpartition.managed_table) RETURNS numeric
LANGUAGE sql IMMUTABLE AS $$
  SELECT greatest(1, floor(0.7 * coalesce(m.spec->>'lockTimeoutMs', m.policy->>'lockTimeoutMs', '50')::numeric))
$$;

CREATE OR REPLACE FUNCTION pgpartition.creation_steps(
  m pgpartition.managed_table, lv pgpartition.keeper_level, levels pgpartition.keeper_level[], now numeric)
RETURNS SETOF pgpartition.keeper_step
LANGUAGE plpgsql AS $$
DECLARE
  root regclass := (levels[1]).relation;
  fallback regclass := lv.default_partition;
  ahead record := pgpartition.look_ahead(m, lv, now);
  kept record := pgpartition.retention_of(m, lv, levels, now);
  origin numeric := pgpartition.origin_of(lv, ahead.grid, ahead.start, ahead.present);
  due numrange[] := pgpartition.due_ranges(lv, ahead.grid, origin, ahead.present, ahead.horizon, kept.cutoff, kept.holds);
  budget numeric := pgpartition.lock_budget_of(m);
  clusters numrange[];
  amounts bigint[];
  -- Estimates as in plan/pause.ts. Nothing can cancel a statement here, so they alone keep the budget.
  scan_ms numeric;
  row_ms numeric;
  busy numrange;
  arrival record;
  name text;
  candidate numrange;
  spans numrange[] := '{}';
  names text[] := '{}';
  fence text;
BEGIN
  SELECT array_agg(span), array_agg(amount) INTO clusters, amounts FROM pgpartition.waiting_rows(lv, ahead.grid);
  IF due = '{}' AND clusters IS NULL THEN
    RETURN;
  END IF;
  scan_ms := coalesce(pgpartition.heap_bytes(fallback), 0) / 400000;
  row_ms := 0.003 * (1 + (SELECT count(*) FROM pg_index WHERE indrelid = root))
          + 0.012 * (SELECT count(*) FROM pg_trigger WHERE tgrelid = root AND tgisinternal) / 2;
  busy := numrange((pgpartition.cell_at(ahead.grid, ahead.present)).low,
                   ahead.present + 1 + CASE WHEN pgpartition.is_integer(lv.key_type) THEN 0 ELSE 2e6 + 5000 * scan_ms END);
  FOR candidate IN SELECT unnest(due || pgpartition.stray_ranges(lv, ahead.grid, clusters, due)) LOOP
    CONTINUE WHEN pgpartition.is_expired(candidate, kept.cutoff, kept.holds);
    spans := spans || candidate;
    names := names || pgpartition.free_name(m, lv.relation, pgpartition.name_fields(ahead.grid, lower(candidate)), names);
  END LOOP;
  FOR arrival IN
    SELECT *, string_agg(format('NOT (%s)', predicate), ' AND ') FILTER (WHERE fenced) OVER () AS excluded,
           count(*) FILTER (WHERE fenced) OVER (ORDER BY fenced DESC, waiting <> 0, at) = count(*) FILTER (WHERE fenced) OVER () AS last_fenced
      FROM unnest(spans) WITH ORDINALITY wanted (span, at),
           pgpartition.range_sql(lv, span),
           LATERAL (SELECT CASE WHEN scan_ms = 0 OR pgpartition.is_readable(fallback) THEN coalesce(sum(amount), 0) END
                      FROM unnest(clusters, amounts) found (cluster, amount) WHERE cluster && span) counted (waiting),
           LATERAL (SELECT coalesce(waiting = 0, false) AND NOT span && busy AND scan_ms > budget / 4) fencing (fenced),
           LATERAL (SELECT fallback IS NOT NULL AND NOT fenced AND (span && busy OR waiting IS DISTINCT FROM 0)) moves (moving)
     ORDER BY fenced DESC, waiting <> 0, at
  LOOP
    IF NOT arrival.fenced AND scan_ms * 3 + coalesce(4 + nullif(arrival.waiting, 0) * row_ms, 0) > budget THEN
      RAISE WARNING 'A partition of % waits: reading or moving the rows in % would take longer than lockTimeout.', lv.relation, fallback
        USING HINT = 'Run `pgpartition maintain` to see how long it needs.';
      CONTINUE;
    END IF;
    IF arrival.fenced AND fence IS NULL THEN
      fence := 'fence ' || fallback;
      RETURN NEXT ROW('fence-default', 'fence the new ranges out of ' || fallback, fence, '{}', ARRAY[fallback::text],
        ARRAY[format('ALTER TABLE %s ADD CONSTRAINT pgpartition_fence CHECK (%s) NOT VALID', fallback, arrival.excluded)])::pgpartition.keeper_step;
      RETURN NEXT ROW('fence-default', 'validate the fence on ' || fallback, fence,
        ARRAY[format('ALTER TABLE %s VALIDATE CONSTRAINT pgpartition_fence', fallback)], '{}', '{}')::pgpartition.keeper_step;
    END IF;
    name := names[arrival.at];
    RETURN NEXT ROW('create-partition', 'create partition ' || name, CASE WHEN arrival.fenced THEN fence ELSE name END,
      ARRAY[format('SELECT pgpartition.prepare_partition(%s, %L, %L, %L, %s)', m.id, lv.relation, name, arrival.span, now),
            pgpartition.note_level_sql(lv, m.id, jsonb_build_object(
              'covered_from', origin,
              'covered_until', CASE WHEN arrival.span = ANY (due) THEN upper(arrival.span) END,
              'last_present', CASE WHEN ahead.grid ? 'width' AND arrival.span = ANY (due) AND upper(arrival.span) > ahead.present THEN ahead.present END,
              'chosen_interval', CASE WHEN lv.layout ? 'targetSize' AND arrival.span = ANY (due) AND upper(arrival.span) > ahead.present THEN ahead.grid - 'zone' END)),
            format('LOCK TABLE ONLY %s IN SHARE UPDATE EXCLUSIVE MODE', lv.relation)],
      array_remove(ARRAY[CASE WHEN arrival.moving THEN 'ONLY ' || lv.relation END, fallback::text], NULL),
      array_remove(ARRAY[
        CASE WHEN arrival.moving THEN format('SELECT pgpartition.take_rows(%L, %L)', fallback, arrival.predicate) END,
        format('ALTER TABLE %s ATTACH PARTITION %s %s', lv.relation, name, arrival.bound),
        (SELECT format('SELECT pgpartition.inherit(%L, %L)', name, root) FROM pg_class WHERE oid = root AND relreplident = 'i'),
        CASE WHEN arrival.moving THEN format('SELECT pgpartition.put_rows(%L)', name) END], NULL))::pgpartition.keeper_step;
    IF arrival.fenced AND arrival.last_fenced THEN
      RETURN NEXT ROW('fence-default', 'lift the fence on ' || fallback, 'lift ' || fence, '{}', ARRAY[fallback::text],
        ARRAY[format('ALTER TABLE %s DROP CONSTRAINT IF EXISTS pgpartition_fence', fallback)])::pgpartition.keeper_step;
    END IF;
  END LOOP;
END $$;

-- Nothing is dropped during its grace, or while a change of policy can still be undone.
CREATE OR REPLACE FUNCTION pgpartition.drop_time(m pgpartition.managed_table, e pgpartition.expired_partition) RETURNS timestamptz
LANGUAGE sql STABLE AS $$
  SELECT greatest(e.expired_at + pgpartition.interval_of(m.policy->'grace'),
                  greatest(m.tightened_at, CASE WHEN e.undoable THEN e.expired_at END) + pgpartition.interval_of(m.policy->'undoWindow'))
   WHERE m.policy->>'action' = 'drop' AND NOT e.restoring
$$;

CREATE OR REPLACE FUNCTION pgpartition.record_expiry(
  table_id integer, relation regclass, parent regclass, key_type text, bound text, undoable boolean)
RETURNS void
LANGUAGE plpgsql AS $$
#variable_conflict use_variable
BEGIN
  DELETE FROM pgpartition.expired_partition e USING pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
   WHERE c.oid = record_expiry.relation AND (e.table_id, e.schema_name, e.partition_name) = (record_expiry.table_id, n.nspname::text, c.relname::text);
  INSERT INTO pgpartition.expired_partition (table_id, schema_name, partition_name, relation, parent, key_type, bound, action, undoable)
  SELECT m.id, n.nspname, c.relname, c.oid, parent, key_type, bound, m.policy->>'action', undoable
    FROM pgpartition.managed_table m, pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
   WHERE m.id = table_id AND c.oid = record_expiry.relation;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.roll_up_sql(m pgpartition.managed_table, member text, dropping boolean) RETURNS text[]
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT ARRAY(SELECT format('SELECT pgpartition.roll_up(%L, %L, %L)', pgpartition.relation_of(m), member, dropping)
                 FROM pgpartition.rollup WHERE table_id = m.id LIMIT 1));
END $$;

CREATE OR REPLACE FUNCTION pgpartition.drop_step(m pgpartition.managed_table, e pgpartition.expired_partition, VARIADIC notes text[] DEFAULT '{}')
RETURNS pgpartition.keeper_step
LANGUAGE sql STABLE AS $$
  SELECT 'drop-partition', 'drop expired partition ' || e.relation, e.relation::text,
         pgpartition.roll_up_sql(m, e.relation::text, true) ||
    ARRAY[format('DELETE FROM pgpartition.level WHERE relation IN (SELECT pgpartition.family(%L))', e.relation),
               format('DELETE FROM pgpartition.expired_partition WHERE table_id = %s AND relation = %L::regclass', e.table_id, e.relation)] || notes,
         ARRAY[e.relation::text],
         ARRAY[format('SELECT pgpartition.assert_detached(%L)', e.relation), 'DROP TABLE ' || e.relation]
$$;

CREATE OR REPLACE FUNCTION pgpartition.expiry_steps(
  m pgpartition.managed_table, lv pgpartition.keeper_level, levels pgpartition.keeper_level[], now numeric)
RETURNS SETOF pgpartition.keeper_step
LANGUAGE plpgsql AS $$
DECLARE
  kept record := pgpartition.retention_of(m, lv, levels, now);
  moment timestamptz := pgpartition.timestamp_of(now) AT TIME ZONE 'UTC';
  in_window boolean := coalesce(moment < m.tightened_at + pgpartition.interval_of(m.policy->'undoWindow'), false);
  fallback regclass := lv.default_partition;
  grid jsonb;
  clusters numrange[];
  r record;
  held pgpartition.expired_partition;
  step pgpartition.keeper_step;
  name text;
  claimed text[] := '{}';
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
      ARRAY[format('SELECT pgpartition.record_expiry(%s, %L, %L, %L, %L, %L)', m.id, name, lv.relation, lv.key_type, r.bound,
                   in_window OR coalesce(upper(r.span) <= (lv.state).tightened_cutoff, false))], '{}', '{}');
    IF r.state = 'detaching' THEN
      step := ROW(step.kind, 'finish detaching ' || name, name, '{}', ARRAY[name],
                  ARRAY[format('ALTER TABLE %s DETACH PARTITION %s FINALIZE', lv.relation, name)]);
    ELSIF r.state = 'attached' THEN
      CONTINUE WHEN (SELECT relkind = 'f' FROM pg_class WHERE oid = r.relation);
      step.preparation := pgpartition.roll_up_sql(m, name, false) || step.preparation
        || format('SELECT pgpartition.assert_detachable(%L)', name);
      step.locked := array_remove(ARRAY['ONLY ' || lv.relation, fallback::text, name], NULL);
      step.statements := ARRAY[format('ALTER TABLE %s DETACH PARTITION %s', lv.relation, name),
                               format('SELECT pgpartition.drop_keys_to_partitioned_tables(%L)', name)];
    ELSIF r.state = 'late' THEN
      step := ROW('sweep-default', format('create %s for expired rows', name), name,
                  ARRAY[pgpartition.like_parent_sql(name, lv.relation),
                        format('SELECT pgpartition.inherit(%L, %L)', name, (levels[1]).relation)] || step.preparation, '{}', '{}');
    ELSE
      SELECT * INTO held FROM pgpartition.expired_partition WHERE table_id = m.id AND relation = r.relation;
      CONTINUE WHEN r.state = 'gone' OR held.restoring;
      IF r.span && ANY (clusters) THEN
        step := ROW('sweep-default', format('move expired rows from %s to %s', fallback, name), name,
          ARRAY[format('SELECT pgpartition.pick_rows(%L, %L, %L, 300)', fallback, name, (pgpartition.range_sql(lv, r.span)).predicate)], '{}',
          ARRAY[format('SELECT pgpartition.take_rows(%L, pgpartition.picked_rows())', fallback), format('SELECT pgpartition.put_rows(%L)', name)]);
      ELSIF held.schema_name <> m.policy#>>'{archive,schema}' THEN
        step := ROW('archive-partition', format('move %s to the schema %I', name, m.policy#>>'{archive,schema}'), name, '{}', ARRAY[name],
          ARRAY[format('SELECT pgpartition.move_to_schema(%L, %L)', name, m.policy#>>'{archive,schema}')]);
        CONTINUE WHEN (SELECT relkind = 'f' FROM pg_class WHERE oid = r.relation);
      ELSE
        CONTINUE WHEN NOT coalesce(pgpartition.drop_time(m, held) <= moment, false) OR pgpartition.must_stay(m, r.relation);
        step := pgpartition.drop_step(m, held, pgpartition.note_level_sql(lv, m.id, jsonb_build_object('expired_until', upper(r.span))));
      END IF;
    END IF;
    RETURN NEXT step;
    IF r.state = 'attached' AND m.policy @> '{"action": "drop", "grace": {"months": 0, "days": 0, "milliseconds": 0}}'
      AND (m.policy->'undoWindow' = m.policy->'grace' OR NOT in_window AND upper(r.span) > coalesce((lv.state).tightened_cutoff, '-infinity'))
      AND clusters IS NULL AND NOT pgpartition.must_stay(m, r.relation)
    THEN
      held.table_id := m.id;
      held.relation := r.relation;
      RETURN NEXT pgpartition.drop_step(m, held, pgpartition.note_level_sql(lv, m.id, jsonb_build_object('expired_until', upper(r.span))));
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

CREATE OR REPLACE FUNCTION pgpartition.keeper_steps(m pgpartition.managed_table, now numeric)
RETURNS pgpartition.keeper_step[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' SET datestyle = 'ISO, YMD'
SET standard_conforming_strings = on SET row_security = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  levels pgpartition.keeper_level[] := pgpartition.levels_of(m);
  root regclass := (levels[1]).relation;
  live pgpartition.keeper_level[] := ARRAY(
    SELECT lv FROM unnest(levels) lv WHERE lv.key_type IS NOT NULL AND (lv.reach = '{}' OR NOT pgpartition.leaves_whole(m, lv, levels, now)));
BEGIN
  RETURN ARRAY(
    SELECT ROW('alter-partition', format('drop the check %s that an interrupted run left on %s', conname, conrelid::regclass),
               conrelid::regclass, '{}', ARRAY[conrelid::regclass::text],
               ARRAY[format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname)])::pgpartition.keeper_step
      FROM pg_constraint
     WHERE conname IN ('pgpartition_fence', 'pgpartition_bound') AND coninhcount = 0 AND pg_partition_root(conrelid) = root)
  || ARRAY(SELECT step FROM unnest(live) lv, pgpartition.creation_steps(m, lv, levels, now) step WHERE lv.layout IS NOT NULL)
  -- Attaching a partition again reads it, so the keeper does that only while it is small.
  || ARRAY(
    SELECT ROW('alter-partition', format('give %s the table''s %s', relation::regclass, topic), 'properties of ' || relation::regclass, '{}',
               array_remove(ARRAY[(SELECT 'ONLY ' || inhparent::regclass FROM pg_inherits WHERE inhrelid = relation AND topic = 'identity'),
                                  (SELECT 'ONLY ' || oid::regclass FROM pg_class WHERE oid = relation AND exclusive AND relkind <> 'f')], NULL),
               statements)::pgpartition.keeper_step
      FROM pgpartition.inheritance_gaps(ARRAY[root::oid], ARRAY[root::oid])
     WHERE m.spec IS NOT NULL AND (topic <> 'identity' OR pgpartition.heap_bytes(relation) / 400000 < pgpartition.lock_budget_of(m)))
  || ARRAY(
      SELECT ROW('alter-partition', format('add the new columns to the table behind %s', attrelid::regclass), 'columns of ' || attrelid::regclass,
        ARRAY[format('SELECT pgpartition.add_remote_columns(%L)', attrelid::regclass)], '{}',
        ARRAY[format('SELECT pgpartition.link_remote_columns(%L)', attrelid::regclass)])::pgpartition.keeper_step
      FROM pgpartition.columns_not_remote(m.id) GROUP BY attrelid)
    || ARRAY(
      SELECT ROW('roll-up', 'roll up ' || member, 'rollups of ' || member, pgpartition.roll_up_sql(m, member::text, false), '{}', '{}')::pgpartition.keeper_step
      FROM pgpartition.to_roll_up(root) member WHERE EXISTS (SELECT FROM pgpartition.rollup WHERE table_id = m.id))
    || ARRAY(SELECT step FROM unnest(live) lv, pgpartition.expiry_steps(m, lv, levels, now) step)
  -- Detached from a level that has since left the table itself.
  || ARRAY(
    SELECT pgpartition.drop_step(m, e) FROM pgpartition.expired_partition e
     WHERE e.table_id = m.id AND e.parent NOT IN (SELECT lv.relation FROM unnest(levels) lv) AND m.policy->'holds' = '[]'
       AND pgpartition.state_of(e) = 'detached' AND NOT pgpartition.must_stay(m, e.relation)
       AND pgpartition.drop_time(m, e) <= pgpartition.timestamp_of(now) AT TIME ZONE 'UTC');
END $$;
