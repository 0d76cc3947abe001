-- Copies a table block by block. Rows that change meanwhile are in the log, and are copied again.

CREATE OR REPLACE FUNCTION pgpartition.column_fingerprint(source regclass) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
\i column-fingerprint.sql
$$;

CREATE OR REPLACE FUNCTION pgpartition.assert_same_columns(c pgpartition.conversion) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF c.source_columns IS DISTINCT FROM pgpartition.column_fingerprint(c.source) THEN
    RAISE 'the columns of % have changed since its conversion began', c.source USING ERRCODE = 'PP002',
      HINT = 'The table is untouched. Remove convert and run `pulumi up` to cancel, then start again.';
  END IF;
END $$;

-- Changes when rows may have come or gone with no row trigger firing: by a TRUNCATE or a rewrite,
-- which give a table another file; with a partition; or while the capture was switched off.
CREATE OR REPLACE FUNCTION pgpartition.capture_state(source regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT md5(string_agg(concat_ws(' ', member::oid, pg_relation_filenode(member),
           (SELECT xmin FROM pg_inherits WHERE inhrelid = member AND inhseqno = 1),
           (SELECT xmin FROM pg_trigger WHERE tgrelid = member AND tgname = 'pgpartition_capture')), ',' ORDER BY member::oid))
    FROM pgpartition.family(source) member
$$;

-- Starts the copy afresh if it has not begun, or if its blocks no longer mean what they did.
CREATE OR REPLACE FUNCTION pgpartition.plan_batches(source regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  c pgpartition.conversion := pgpartition.conversion_of(source);
BEGIN
  IF (SELECT bool_and(file IS NOT DISTINCT FROM pg_relation_filenode(leaf)) FROM pgpartition.conversion_batch WHERE table_id = c.table_id) THEN
    RETURN;
  END IF;
  DELETE FROM pgpartition.conversion_batch WHERE table_id = c.table_id;
  EXECUTE pgpartition.truncation_of(c.target);
  INSERT INTO pgpartition.conversion_batch (table_id, leaf, file, first_block, blocks)
  SELECT c.table_id, leaf, pg_relation_filenode(leaf), first_block, least(512, blocks - first_block)
    FROM pgpartition.family(source) leaf, LATERAL (SELECT pg_relation_size(leaf) / current_setting('block_size')::integer) size (blocks),
         generate_series(0, blocks - 1, 512) first_block;
END $$;

-- Copies one batch, and returns a row if there was one. Any number of sessions may call it at once.
CREATE OR REPLACE FUNCTION pgpartition.copy_batch(source regclass) RETURNS TABLE (again boolean, copied bigint)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET row_security = off SET max_parallel_workers_per_gather = 0 AS $$
DECLARE
  c pgpartition.conversion := pgpartition.conversion_of(source);
  batch pgpartition.conversion_batch;
BEGIN
  SELECT * INTO batch FROM pgpartition.conversion_batch
   WHERE table_id = c.table_id AND finished_at IS NULL ORDER BY first_block LIMIT 1 FOR UPDATE SKIP LOCKED;
  IF NOT FOUND THEN
    RETURN;
  END IF;
  EXECUTE format('LOCK TABLE ONLY %s, ONLY %s IN ACCESS SHARE MODE', source, batch.leaf);
  PERFORM pgpartition.assert_same_columns(c);
  IF batch.file <> pg_relation_filenode(batch.leaf) THEN
    RAISE 'the table has been rewritten' USING ERRCODE = 'PP001';
  END IF;
  EXECUTE format('INSERT INTO %s (%s) OVERRIDING SYSTEM VALUE SELECT %s FROM ONLY %s WHERE ctid >= %L AND ctid < %L',
                 c.target, pgpartition.for_columns(c, source, '%1$s'), pgpartition.for_columns(c, source, 'CAST(%1$s AS %3$s)'),
                 batch.leaf, format('(%s,0)', batch.first_block), format('(%s,0)', batch.first_block + batch.blocks));
  GET DIAGNOSTICS copied = ROW_COUNT;
  UPDATE pgpartition.conversion_batch SET rows_copied = copied, started_at = now(), finished_at = clock_timestamp()
   WHERE (table_id, leaf, first_block) = (batch.table_id, batch.leaf, batch.first_block);
  again := true;
  RETURN NEXT;
END $$;

-- Waits for batches that another session, or one whose client was killed, is still copying.
CREATE OR REPLACE FUNCTION pgpartition.assert_copied(source regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM FROM pgpartition.conversion_batch WHERE table_id = (pgpartition.conversion_of(source)).table_id AND finished_at IS NULL FOR SHARE;
  IF FOUND THEN
    RAISE 'some batches have not been copied' USING ERRCODE = 'PP001';
  END IF;
END $$;

-- Compares a hash of every row on one snapshot, but for the rows that are in the log. Where the two
-- differ, as after a write that fired no trigger, those rows are copied again.
CREATE OR REPLACE FUNCTION pgpartition.compare_contents(source regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET row_security = off SET extra_float_digits = 3 AS $$
DECLARE
  c pgpartition.conversion := pgpartition.conversion_of(source);
  state text := pgpartition.capture_state(source);
  hash text := format('hash_record_extended(ROW(%s), 0)', pgpartition.for_columns(c, source, 'CAST(r.%1$s AS %2$s)%4$s'));
  unlogged text := format('NOT EXISTS (SELECT FROM %s k WHERE %s)', c.log,
                          pgpartition.for_columns(c, c.log, 'CAST(k.%1$s AS %2$s) = CAST(r.%1$s AS %2$s)', ' AND '));
  key text := pgpartition.for_columns(c, c.log, '%1$s');
  same boolean;
BEGIN
  PERFORM pgpartition.assert_same_columns(c), set_config('search_path', pgpartition.key_path(c), true);
  FOR attempt IN 1..2 LOOP
    EXIT WHEN c.verified_state = state;
    EXECUTE format('SELECT (SELECT (count(*), sum(%1$s))::text FROM %2$s r WHERE %4$s) = (SELECT (count(*), sum(%1$s))::text FROM %3$s r WHERE %4$s)',
                   hash, source, c.target, unlogged) INTO same;
    EXIT WHEN same;
    IF attempt = 2 THEN
      RAISE 'the copy of % differs from it, even after the differing rows were copied again', source
        USING ERRCODE = 'PP002', HINT = 'The table is untouched. Check for triggers or rules on the new partitions that change rows.';
    END IF;
    EXECUTE format('WITH ours AS (SELECT %1$s, %2$s AS hash FROM %3$s r), theirs AS (SELECT %6$s, %2$s FROM %4$s r)
                    INSERT INTO %5$s SELECT %1$s FROM ((TABLE ours EXCEPT ALL TABLE theirs) UNION ALL (TABLE theirs EXCEPT ALL TABLE ours)) differing',
                   key, hash, source, c.target, c.log,
                   (SELECT string_agg(format('CAST(%I AS %s)', attname, format_type(atttypid, atttypmod)), ', ' ORDER BY attnum)
                      FROM pg_attribute WHERE attrelid = c.log AND attnum > 0));
    PERFORM pgpartition.catch_up(source);
  END LOOP;
  UPDATE pgpartition.conversion SET verified_state = state WHERE table_id = c.table_id;
END $$;

-- The last of a copy, under the lock of the swap.
CREATE OR REPLACE FUNCTION pgpartition.finish_copy(source regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  c pgpartition.conversion := pgpartition.conversion_of(source);
BEGIN
  PERFORM pgpartition.assert_same_columns(c), pgpartition.assert_no_old_snapshot();
  IF c.verified_state IS DISTINCT FROM pgpartition.capture_state(source) THEN
    RAISE 'the contents have to be compared again' USING ERRCODE = 'PP001';
  END IF;
  PERFORM pgpartition.catch_up(source), pgpartition.stop_capture(c.table_id);
END $$;
