-- The keeper's steps that make partitions, and move rows into them.

CREATE OR REPLACE FUNCTION pgpartition.creation_steps(
  m pgpartition.managed_table, lv pgpartition.keeper_level, levels pgpartition.keeper_level[], now numeric, claimed text[])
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
  referrers_ms numeric := 0;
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
  IF clusters IS NOT NULL AND pgpartition.is_referred_to(fallback) THEN
    referrers_ms := pgpartition.referrer_scan_ms(fallback);
  END IF;
  row_ms := 0.003 * (1 + (SELECT count(*) FROM pg_index WHERE indrelid = root))
          + 0.012 * pgpartition.foreign_key_count(root) + referrers_ms;
  busy := numrange((pgpartition.cell_at(ahead.grid, ahead.present)).low,
                   ahead.present + 1 + CASE WHEN pgpartition.is_integer(lv.key_type) THEN 0 ELSE 2e6 + 5000 * scan_ms END);
  FOR candidate IN SELECT unnest(due || pgpartition.stray_ranges(lv, ahead.grid, clusters, due)) LOOP
    CONTINUE WHEN pgpartition.is_expired(candidate, kept.cutoff, kept.holds);
    spans := spans || candidate;
    names := names || pgpartition.free_name(m, lv.relation, pgpartition.name_fields(ahead.grid, lower(candidate)), claimed || names);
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
    IF NOT arrival.fenced AND scan_ms * 3 + coalesce(4 + 3 * referrers_ms + nullif(arrival.waiting, 0) * row_ms, 0) > budget THEN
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

CREATE OR REPLACE FUNCTION pgpartition.note_level(change pgpartition.level) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO pgpartition.level SELECT change.* ON CONFLICT (table_id, relation) DO UPDATE
  SET covered_from = least(level.covered_from, excluded.covered_from),
      covered_until = greatest(level.covered_until, excluded.covered_until),
      expired_until = greatest(level.expired_until, excluded.expired_until),
      last_present = coalesce(excluded.last_present, level.last_present),
      chosen_interval = coalesce(excluded.chosen_interval, level.chosen_interval);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.note_level_sql(lv pgpartition.keeper_level, table_id integer, change jsonb) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('SELECT pgpartition.note_level(%L)', jsonb_populate_record(
    NULL::pgpartition.level, change || jsonb_build_object('table_id', table_id, 'relation', lv.relation::oid)))
$$;
