-- Brings the copy level with its source, and proves that it is.

-- Makes each logged row of the target what it now is in the source. One statement does it all, on
-- one snapshot, so the target is never a mix of moments that breaks a unique index.
CREATE OR REPLACE FUNCTION pgpartition.catch_up(source regclass) RETURNS void
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET row_security = off
SET enable_hashjoin = on
SET enable_mergejoin = on
AS $$
DECLARE
  conversion_row pgpartition.conversion := pgpartition.conversion_of(source);
  entries bigint;
  truncated boolean;
BEGIN
  PERFORM
    pg_advisory_xact_lock(pgpartition.lock_class('catch-up'), conversion_row.table_id),
    set_config('search_path', pgpartition.key_path(conversion_row), true);
  -- With this held, no TRUNCATE can come between the two statements.
  EXECUTE format('LOCK TABLE ONLY %s IN ACCESS SHARE MODE', source);
  EXECUTE format('SELECT count(*), bool_or(entry IS NULL) FROM %s entry', conversion_row.log)
  INTO entries, truncated;
  IF entries = 0 THEN
    RETURN;
  ELSIF entries < 20000
    AND EXISTS (SELECT FROM pg_index WHERE indrelid = conversion_row.target)
  THEN
    -- The planner cannot know how short the log is, and would read both tables whole.
    PERFORM set_config(setting, 'off', true)
    FROM unnest('{enable_hashjoin,enable_mergejoin}'::text[]) setting;
  END IF;

  -- Counting `gone` makes the old rows leave before the first new one is inserted.
  EXECUTE format(
    'WITH entries AS (%1$s RETURNING *),
       changed AS MATERIALIZED (SELECT DISTINCT * FROM entries),
       gone AS (%8$s t %3$s RETURNING 1)
     INSERT INTO %2$s (%4$s) OVERRIDING SYSTEM VALUE
     SELECT %5$s
     FROM changed k
     JOIN %6$s s ON %7$s
     WHERE (SELECT count(*) FROM gone) >= 0',
    pgpartition.deletion_from(conversion_row.log),
    conversion_row.target,
    CASE WHEN NOT truncated THEN
      'USING changed k WHERE ' || pgpartition.for_columns(
        conversion_row, conversion_row.log, 't.%1$s = CAST(k.%1$s AS %2$s)', ' AND ')
    END,
    pgpartition.for_columns(conversion_row, source, '%1$s'),
    pgpartition.for_columns(conversion_row, source, 'CAST(s.%1$s AS %3$s)'),
    source,
    pgpartition.for_columns(conversion_row, conversion_row.log, 's.%1$s = k.%1$s', ' AND '),
    pgpartition.deletion_from(conversion_row.target));
END $$;

-- Changes when rows may have come or gone with no row trigger firing: by a TRUNCATE or a rewrite,
-- which give a table another file; with a partition; or while the capture was switched off.
CREATE OR REPLACE FUNCTION pgpartition.capture_state(source regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT md5(string_agg(
    concat_ws(
      ' ',
      member::oid,
      pg_relation_filenode(member),
      (SELECT xmin FROM pg_inherits WHERE inhrelid = member AND inhseqno = 1),
      (SELECT xmin FROM pg_trigger WHERE tgrelid = member AND tgname = 'pgpartition_capture')),
    ',' ORDER BY member::oid))
  FROM pgpartition.family(source) member
$$;

-- Compares a hash of every row on one snapshot, but for the rows that are in the log. Where the two
-- differ, as after a write that fired no trigger, those rows are copied again.
CREATE OR REPLACE FUNCTION pgpartition.compare_contents(source regclass) RETURNS void
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET row_security = off
SET extra_float_digits = 3
AS $$
DECLARE
  conversion_row pgpartition.conversion := pgpartition.conversion_of(source);
  state text := pgpartition.capture_state(source);
  hash text := format(
    'hash_record_extended(ROW(%s), 0)',
    pgpartition.for_columns(conversion_row, source, 'CAST(r.%1$s AS %2$s)%4$s'));
  unlogged text := format(
    'NOT EXISTS (SELECT FROM %s k WHERE %s)',
    conversion_row.log,
    pgpartition.for_columns(
      conversion_row, conversion_row.log, 'CAST(k.%1$s AS %2$s) = CAST(r.%1$s AS %2$s)', ' AND '));
  key text := pgpartition.for_columns(conversion_row, conversion_row.log, '%1$s');
  same boolean;
BEGIN
  PERFORM
    pgpartition.assert_same_columns(conversion_row),
    set_config('search_path', pgpartition.key_path(conversion_row), true);

  FOR attempt IN 1..2 LOOP
    EXIT WHEN conversion_row.verified_state = state;
    EXECUTE format(
      'SELECT (SELECT (count(*), sum(%1$s))::text FROM %2$s r WHERE %4$s)
            = (SELECT (count(*), sum(%1$s))::text FROM %3$s r WHERE %4$s)',
      hash, source, conversion_row.target, unlogged)
    INTO same;
    EXIT WHEN same;
    IF attempt = 2 THEN
      RAISE 'the copy of % differs from it, even after the differing rows were copied again', source
        USING ERRCODE = :'refused',
          HINT = 'The table is untouched. '
            'Check for triggers or rules on the new partitions that change rows.';
    END IF;

    EXECUTE format(
      'WITH ours AS (SELECT %1$s, %2$s AS hash FROM %3$s r),
         theirs AS (SELECT %6$s, %2$s FROM %4$s r)
       INSERT INTO %5$s
       SELECT %1$s
       FROM ((TABLE ours EXCEPT ALL TABLE theirs)
             UNION ALL
             (TABLE theirs EXCEPT ALL TABLE ours)) differing',
      key, hash, source, conversion_row.target, conversion_row.log,
      (SELECT string_agg(
         format('CAST(%I AS %s)', attname, format_type(atttypid, atttypmod)), ', ' ORDER BY attnum)
       FROM pg_attribute
       WHERE attrelid = conversion_row.log AND attnum > 0));
    PERFORM pgpartition.catch_up(source);
  END LOOP;

  UPDATE pgpartition.conversion
  SET verified_state = state
  WHERE table_id = conversion_row.table_id;
END $$;

-- The last of a copy, under the lock of the swap.
CREATE OR REPLACE FUNCTION pgpartition.finish_copy(source regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  conversion_row pgpartition.conversion := pgpartition.conversion_of(source);
BEGIN
  PERFORM pgpartition.assert_same_columns(conversion_row), pgpartition.assert_no_old_snapshot();
  IF conversion_row.verified_state IS DISTINCT FROM pgpartition.capture_state(source) THEN
    RAISE 'the files, partitions or triggers of % have changed since its copy was verified', source
      USING ERRCODE = :'stale_plan', HINT = 'Run the command again.';
  END IF;
  PERFORM pgpartition.catch_up(source), pgpartition.stop_capture(conversion_row.table_id);
END $$;
