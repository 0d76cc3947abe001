-- Records what else moves a cutoff: the highest keys, the size and the count. See rules/jump.sql.

-- Returns whether the reading is a jump from the last.
CREATE OR REPLACE FUNCTION pgpartition.note_reading(
  noted_id integer, measured regclass, gauge_name text, new_reading numeric, at_least numeric)
RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  last pgpartition.pace;
  new_stride numeric;
BEGIN
  SELECT * INTO last
  FROM pgpartition.pace
  WHERE (table_id, relation, gauge) = (noted_id, measured, gauge_name);
  new_stride := coalesce(
    pgpartition.next_stride(
      last.stride, new_reading - last.reading, last.allowance, pgpartition.clock() - last.noted_at),
    0);

  INSERT INTO pgpartition.pace (table_id, relation, gauge, reading, stride, allowance, noted_at)
  VALUES (
    noted_id, measured, gauge_name, new_reading, new_stride,
    ceil(pgpartition.allowance(new_stride, at_least)), pgpartition.clock())
  ON CONFLICT (table_id, relation, gauge) DO UPDATE
  SET (reading, stride, allowance, noted_at)
    = (excluded.reading, excluded.stride, excluded.allowance, excluded.noted_at);
  RETURN pgpartition.reading_has_jumped(last, new_reading);
END $$;

-- What each level that the policy measures says now. An empty table has no pace yet, so its first
-- load may be as large as the policy keeps.
CREATE OR REPLACE FUNCTION pgpartition.read_gauges(managed pgpartition.managed_table)
RETURNS TABLE (
  relation regclass, gauge text, reading numeric, at_least numeric, counted_from numeric)
LANGUAGE plpgsql AS $$
DECLARE
  levels pgpartition.keeper_level[] := pgpartition.levels_of(managed);
  root regclass := (levels[1]).relation;
  level pgpartition.keeper_level;
  retention record;
  measured name;
BEGIN
  FOREACH level IN ARRAY levels LOOP
    CONTINUE WHEN level.key_type IS NULL;
    retention := pgpartition.retention_of(managed, level, levels, pgpartition.clock_key());
    CONTINUE WHEN retention.kept_for IS NULL;
    measured := level.key_column;
    RETURN QUERY
      VALUES (level.relation, 'cutoff', retention.cutoff, NULL::numeric, NULL::numeric);
    RETURN QUERY
      SELECT level.relation, 'due', 1::numeric, NULL::numeric, NULL::numeric
      FROM unnest(pgpartition.attached(level)) due
      WHERE pgpartition.is_expired(numrange(due.low, due.high), retention.cutoff, retention.holds)
      LIMIT 1;

    CONTINUE WHEN level.reach ? level.key_column;
    IF managed.policy ? 'keepPartitions' THEN
      RETURN QUERY
        SELECT level.relation, 'backfilled', 1::numeric, NULL::numeric, NULL::numeric
        WHERE pgpartition.was_backfilled(managed, level)
        UNION ALL
        SELECT
          level.relation,
          'count',
          -- With too few partitions for a cutoff, the reading is below any key.
          coalesce(
            pgpartition.count_cutoff(level, (managed.policy->>'keepPartitions')::integer, latest),
            -1e30),
          NULL,
          latest
        FROM pgpartition.count_cutoff(level, 1, retention.newest) latest
        WHERE latest IS NOT NULL;
    END IF;

    CONTINUE WHEN NOT pgpartition.is_integer(level.key_type);
    RETURN QUERY
      SELECT
        level.relation,
        'key',
        coalesce(retention.newest, min(own.low), 0),
        3 * (pgpartition.fallback_grid(level)->>'width')::numeric
          + CASE
              WHEN retention.newest IS NULL
                THEN coalesce((retention.kept_for->>'distance')::numeric, 0)
              ELSE 0
            END,
        NULL::numeric
      FROM unnest(pgpartition.attached(level)) own
      WHERE pgpartition.is_finite(own.low);
  END LOOP;

  IF managed.policy ? 'maxBytes' AND measured IS NOT NULL THEN
    RETURN QUERY
      SELECT
        root,
        'size',
        coalesce(sum(pgpartition.total_bytes(sized.relation)), 0),
        (managed.policy->>'maxBytes')::numeric
          / CASE pgpartition.heap_bytes(root) WHEN 0 THEN 1 ELSE 10 END,
        NULL::numeric
      FROM pgpartition.ranges_sized(levels, measured) sized;
  END IF;
END $$;

-- Whether there is more to note than the clock.
CREATE OR REPLACE FUNCTION pgpartition.has_gauges(managed pgpartition.managed_table) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
  SELECT managed.policy IS NOT NULL
    AND (managed.cutoffs_owed OR pgpartition.needs_each_range(managed.policy))
$$;

-- Notes the keys and the size. After a jump or a changed declaration it also notes the cutoffs, so
-- that all below them is held even if the pass is killed and resumed days later.
CREATE OR REPLACE FUNCTION pgpartition.note_gauges(noted_id integer) RETURNS void
LANGUAGE plpgsql
\i plain-settings.sql
AS $$
DECLARE
  managed pgpartition.managed_table := (
    SELECT noted
    FROM pgpartition.managed_table noted
    WHERE id = noted_id);
  readings jsonb;
  has_jumped boolean;
  is_due boolean;
BEGIN
  IF NOT pgpartition.has_gauges(managed)
    OR NOT EXISTS (
      SELECT FROM pg_partitioned_table
      WHERE partrelid = pgpartition.relation_of(managed))
  THEN
    RETURN;
  END IF;
  BEGIN
    PERFORM pgpartition.read_keys_once(true);
    SELECT jsonb_agg(seen) INTO readings
    FROM pgpartition.read_gauges(managed) seen;
    -- This releases the table's locks, which over thousands of tables would fill the lock table.
    RAISE SQLSTATE :'release_locks';
  EXCEPTION WHEN SQLSTATE :'release_locks' THEN
    NULL;
  END;

  SELECT
    coalesce(
      -- The FILTER also keeps note_reading from being called for the other gauges.
      bool_or(pgpartition.note_reading(noted_id, relation, gauge, reading, at_least))
        FILTER (WHERE gauge IN ('key', 'size')),
      false)
      OR bool_or(gauge = 'backfilled'),
    bool_or(gauge = 'due')
  INTO has_jumped, is_due
  FROM jsonb_to_recordset(readings)
    AS seen (relation regclass, gauge text, reading numeric, at_least numeric);

  INSERT INTO pgpartition.pace
    (table_id, relation, gauge, reading, counted_from, stride, allowance, noted_at)
  SELECT noted_id, relation, gauge, trunc(reading), trunc(counted_from), 0, 0, pgpartition.clock()
  FROM jsonb_to_recordset(readings)
    AS seen (relation regclass, gauge text, reading numeric, counted_from numeric)
  WHERE gauge = 'count'
  ON CONFLICT (table_id, relation, gauge) DO UPDATE
  SET (reading, counted_from, noted_at)
    = (excluded.reading, excluded.counted_from, excluded.noted_at);

  IF has_jumped AND NOT is_due THEN
    has_jumped := false;
    UPDATE pgpartition.managed_table
    SET lurched_at = pgpartition.clock(), tightened_at = pgpartition.clock()
    WHERE id = noted_id;
  END IF;

  INSERT INTO pgpartition.level (table_id, relation, tightened_cutoff)
  SELECT noted_id, seen.relation, seen.reading
  FROM jsonb_to_recordset(readings) AS seen (relation regclass, gauge text, reading numeric)
  LEFT JOIN pgpartition.level known ON (known.table_id, known.relation) = (noted_id, seen.relation)
  WHERE gauge = 'cutoff'
    AND (managed.cutoffs_owed
      OR has_jumped
      -- The cutoff has come back from a jump.
      OR known.tightened_cutoff > coalesce(seen.reading, '-infinity'))
  ON CONFLICT (table_id, relation) DO UPDATE
  SET tightened_cutoff = excluded.tightened_cutoff;

  UPDATE pgpartition.managed_table
  SET cutoffs_owed = false,
      jumped_at = CASE WHEN has_jumped THEN pgpartition.clock() ELSE jumped_at END
  WHERE id = noted_id
    AND readings IS NOT NULL
    AND (cutoffs_owed OR has_jumped);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.note_pace(noted_id integer) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pgpartition.note_clock(ARRAY[noted_id]);
  PERFORM pgpartition.note_gauges(noted_id);
END $$;
