-- The keeper's steps that make partitions, and move rows into them.

-- A check on the default partition, validated while writes go on, spares each attach its scan.
CREATE OR REPLACE FUNCTION pgpartition.fenced_steps(
  default_partition regclass, excluded text[], guarded pgpartition.keeper_step[])
RETURNS pgpartition.keeper_step[]
LANGUAGE plpgsql STABLE AS $$
DECLARE
  name text := default_partition;
  fence text := 'fence ' || name;
  step pgpartition.keeper_step;
  steps pgpartition.keeper_step[] := ARRAY[
    pgpartition.new_step(
      'fence-default', 'raise a fence on ' || name, fence,
      locked => ARRAY[name],
      statements => ARRAY[format(
        'SELECT pgpartition.raise_fence(%L, %L)', name, array_to_string(excluded, ' AND '))]),
    pgpartition.new_step(
      'fence-default', 'check the keys in ' || name, fence,
      preparation => ARRAY[format('SELECT pgpartition.validate_fence(%L)', name)])];
BEGIN
  FOREACH step IN ARRAY guarded LOOP
    step.subject := fence;
    step.statements := format('SELECT pgpartition.trust_fence(%L)', name) || step.statements;
    steps := steps || step;
  END LOOP;
  RETURN steps || pgpartition.new_step(
    'fence-default', 'lift the fence on ' || name, 'lift ' || fence,
    locked => ARRAY[name],
    statements => ARRAY[format('SELECT pgpartition.lift_fence(%L)', name)]);
END $$;

-- `progress` is what the level's record gains. With `takes_rows`, those of the range that wait in
-- the default partition move in. `precaution` comes first if some are known to; the step has to
-- fall back on a drain if it `is_watched` and anyone could notice.
CREATE OR REPLACE FUNCTION pgpartition.creation_step(
  managed pgpartition.managed_table, level pgpartition.keeper_level, root regclass, name text,
  span numrange, bound text, predicate text, now numeric, progress jsonb, takes_rows boolean,
  precaution text, is_watched boolean)
RETURNS pgpartition.keeper_step
LANGUAGE plpgsql AS $$
BEGIN
  RETURN pgpartition.new_step(
    'create-partition', 'create partition ' || name, name,
    preparation => ARRAY[
      precaution,
      format('SELECT pgpartition.prepare_partition(%s, %L, %L, %L, %s)',
             managed.id, level.relation, name, span, now),
      pgpartition.note_level_sql(level, managed.id, progress),
      format('LOCK TABLE ONLY %s IN SHARE UPDATE EXCLUSIVE MODE', level.relation)],
    locked => ARRAY[
      CASE WHEN takes_rows THEN 'ONLY ' || level.relation END,
      level.default_partition::text],
    statements => ARRAY(
      SELECT format('SELECT pgpartition.add_own_key(%L, %L)', name, own_key->>'sql')
      FROM jsonb_array_elements(managed.spec#>'{template,foreignKeys}') own_key
    ) || ARRAY[
      CASE WHEN takes_rows THEN format(
        'SELECT pgpartition.take_rows(%L, %L)', level.default_partition, predicate)
      END,
      format('ALTER TABLE %s ATTACH PARTITION %s %s', level.relation, name, bound),
      -- Which index is the replica identity is known only once the partition is attached.
      (SELECT format('SELECT pgpartition.pass_down(%L, %L)', name, root)
       FROM pg_class
       WHERE oid = root AND relreplident = 'i'),
      CASE WHEN takes_rows THEN format('SELECT pgpartition.put_rows(%L)', name) END,
      CASE WHEN takes_rows AND is_watched THEN 'SELECT pgpartition.assert_move_unobserved()' END],
    creates => name,
    moves_rows => takes_rows,
    -- A write that was routed to the default partition just before the attach would fail.
    paused => CASE WHEN level.default_partition IS NOT NULL THEN level.relation::text END);
END $$;

-- `claimed` are the names that earlier steps of the plan give to new tables.
CREATE OR REPLACE FUNCTION pgpartition.creation_steps(
  managed pgpartition.managed_table, level pgpartition.keeper_level,
  levels pgpartition.keeper_level[], now numeric, claimed text[])
RETURNS pgpartition.keeper_step[]
LANGUAGE plpgsql AS $$
DECLARE
  root regclass := (levels[1]).relation;
  source regclass := level.default_partition;
  ahead record := pgpartition.look_ahead(managed, level, now);
  retention record := pgpartition.retention_of(managed, level, levels, now);
  origin numeric := pgpartition.origin_of(level, ahead.grid, ahead.start, ahead.present);
  due numrange[] := pgpartition.due_ranges(
    level, ahead.grid, origin, ahead.present, ahead.horizon, retention.cutoff, retention.holds);
  budget_ms numeric := pgpartition.lock_budget_of(managed);
  row_groups numrange[];
  amounts bigint[];
  scan_ms numeric;
  referrers_ms numeric := 0;
  -- Writes are sure to land here before a fence could be gone again.
  busy numrange;
  wanted numrange;
  range_text record;
  name text;
  waiting numeric;
  is_fenced boolean;
  is_slow boolean;
  is_ahead boolean;
  -- The bounds that a drain under way is making. NULL if there is none.
  draining text[];
  can_drain boolean := false;
  watchers record;
  drained numrange[] := ARRAY[]::numrange[];
  drained_names text[] := ARRAY[]::text[];
  room integer;
  step pgpartition.keeper_step;
  excluded text[] := ARRAY[]::text[];
  fenced pgpartition.keeper_step[] := ARRAY[]::pgpartition.keeper_step[];
  others pgpartition.keeper_step[] := ARRAY[]::pgpartition.keeper_step[];
  -- One that has rows to move is the likelier to be held up, so these come last.
  filling pgpartition.keeper_step[] := ARRAY[]::pgpartition.keeper_step[];
BEGIN
  SELECT array_agg(span), array_agg(amount) INTO row_groups, amounts
  FROM pgpartition.waiting_rows(level, ahead.grid);
  IF due = '{}' AND row_groups IS NULL THEN
    RETURN ARRAY[]::pgpartition.keeper_step[];
  END IF;
  scan_ms := pgpartition.scan_ms(coalesce(pgpartition.heap_bytes(source), 0));
  IF row_groups IS NOT NULL AND pgpartition.is_referred_to(source) THEN
    referrers_ms := pgpartition.referrer_scan_ms(source);
  END IF;
  IF row_groups IS NOT NULL THEN
    watchers := pgpartition.watchers_of(source);
    can_drain := pgpartition.keeper_can_drain(source);
  END IF;
  SELECT array_agg(bound) INTO draining
  FROM pgpartition.rewrite
  JOIN pgpartition.rewrite_target ON rewrite_target.rewrite = rewrite.name AND bound IS NOT NULL
  WHERE table_id = managed.id AND source = ANY (sources);
  busy := numrange(
    (pgpartition.cell_at(ahead.grid, ahead.present)).low,
    ahead.present + 1
      + CASE WHEN pgpartition.is_integer(level.key_type) THEN 0
             ELSE 1000 * pgpartition.fence_lifetime_ms(scan_ms) END);

  FOREACH wanted IN ARRAY due || pgpartition.stray_ranges(level, ahead.grid, row_groups, due) LOOP
    CONTINUE WHEN pgpartition.is_expired(wanted, retention.cutoff, retention.holds);
    name := pgpartition.free_name(
      managed, level.relation, pgpartition.name_fields(ahead.grid, lower(wanted)), claimed);
    claimed := claimed || name;
    -- NULL where the role may not read them.
    SELECT CASE WHEN scan_ms = 0 OR pgpartition.is_readable(source)
      THEN coalesce(sum(amount), 0)
    END
    INTO waiting
    FROM unnest(row_groups, amounts) found (row_group, amount)
    WHERE row_group && wanted;
    CONTINUE WHEN draining IS NOT NULL AND (waiting > 0 OR EXISTS (
      SELECT FROM unnest(array_remove(draining, 'DEFAULT')) bound
      WHERE pgpartition.span_of(level.key_type, bound) && wanted));
    is_slow := 3 * scan_ms + pgpartition.move_ms(waiting, root, referrers_ms) > budget_ms;
    is_fenced := coalesce(waiting = 0, false) AND (is_slow OR NOT wanted && busy)
      AND pgpartition.is_worth_fencing(scan_ms, budget_ms)
      AND NOT pgpartition.is_distributed(root);
    IF waiting > 0 THEN
      IF can_drain AND (is_slow OR watchers.is_published OR pgpartition.falls_back()) THEN
        drained := drained || wanted;
        drained_names := drained_names || name;
        CONTINUE;
      END IF;
      is_slow := is_slow OR watchers.misses_moves IS NOT NULL;
    END IF;
    IF is_slow AND NOT is_fenced THEN
      RAISE WARNING 'The partition % of % was not created: the rows in % cannot be moved from '
        'inside the database.', name, level.relation, source
        USING HINT = 'Run `pgpartition maintain`, which drains it online or says why it cannot.';
      CONTINUE;
    END IF;

    is_ahead := wanted = ANY (due) AND upper(wanted) > ahead.present;
    range_text := pgpartition.range_sql(level, wanted);
    step := pgpartition.creation_step(
      managed, level, root, name, wanted, range_text.bound, range_text.predicate, now,
      progress => jsonb_build_object(
        'covered_from', origin,
        'covered_until', CASE WHEN wanted = ANY (due) THEN upper(wanted) END,
        'last_present', CASE WHEN is_ahead AND ahead.grid ? 'width' THEN ahead.present END,
        'chosen_interval',
        CASE WHEN is_ahead AND level.layout ? 'targetSize' THEN ahead.grid - 'zone' - 'origin' END),
      takes_rows => source IS NOT NULL AND (wanted && busy OR waiting IS DISTINCT FROM 0)
        AND NOT is_fenced,
      precaution => CASE
        WHEN waiting = 0 THEN NULL
        WHEN can_drain THEN 'SELECT pgpartition.assert_unobserved()'
        ELSE 'SELECT pgpartition.outwait_snapshots(1000, false)'
      END,
      is_watched => can_drain OR coalesce(waiting = 0, false));
    IF is_fenced THEN
      fenced := fenced || step;
      excluded := excluded || format('NOT (%s)', range_text.predicate);
    ELSIF waiting > 0 THEN
      filling := filling || step;
    ELSE
      others := others || step;
    END IF;
  END LOOP;
  IF excluded <> '{}' THEN
    fenced := pgpartition.fenced_steps(source, excluded, fenced);
  END IF;
  IF drained <> '{}' THEN
    -- Each partition may have a level below it, with as many as its siblings have.
    SELECT greatest(1, (pgpartition.tables_per_swap(root, budget_ms) - 2) / count(*)) INTO room
    FROM pgpartition.family((level.ranges[cardinality(level.ranges)]).relation);
    filling := filling || pgpartition.drain_step(
      managed, level, drained[:room], drained_names[:room], now,
      jsonb_build_object('covered_from', origin));
  END IF;
  RETURN fenced || others || filling;
END $$;
