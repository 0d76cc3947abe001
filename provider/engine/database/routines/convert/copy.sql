-- Copies a table block by block. Rows that change meanwhile are in the log, and are copied again.

CREATE OR REPLACE FUNCTION pgpartition.assert_same_columns(conversion_row pgpartition.conversion)
RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF conversion_row.source_columns
    IS DISTINCT FROM pgpartition.column_fingerprint(conversion_row.source)
  THEN
    RAISE 'the columns of % have changed since its conversion began', conversion_row.source
      USING ERRCODE = :'refused',
        HINT = 'The table is untouched. '
          'Remove convert and run `pulumi up` to cancel, then start again.';
  END IF;
END $$;

-- Starts the copy afresh if it has not begun, or if its blocks no longer mean what they did.
CREATE OR REPLACE FUNCTION pgpartition.plan_batches(source regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  conversion_row pgpartition.conversion := pgpartition.conversion_of(source);
BEGIN
  IF (
    SELECT bool_and(file IS NOT DISTINCT FROM pg_relation_filenode(leaf))
    FROM pgpartition.conversion_batch
    WHERE table_id = conversion_row.table_id)
  THEN
    RETURN;
  END IF;

  DELETE FROM pgpartition.conversion_batch
  WHERE table_id = conversion_row.table_id;
  EXECUTE pgpartition.truncation_of(conversion_row.target);
  INSERT INTO pgpartition.conversion_batch (table_id, leaf, file, first_block, blocks)
  SELECT conversion_row.table_id, leaf, pg_relation_filenode(leaf),
    first_block, least(512, blocks - first_block)
  FROM pgpartition.family(source) leaf,
    LATERAL (SELECT pg_relation_size(leaf) / current_setting('block_size')::integer) size (blocks),
    generate_series(0, blocks - 1, 512) first_block;
END $$;

-- Copies one batch, and returns a row if there was one. Any number of sessions may call it at once.
CREATE OR REPLACE FUNCTION pgpartition.copy_batch(source regclass)
RETURNS TABLE (again boolean, copied bigint)
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET row_security = off
SET max_parallel_workers_per_gather = 0
AS $$
DECLARE
  conversion_row pgpartition.conversion := pgpartition.conversion_of(source);
  batch pgpartition.conversion_batch;
BEGIN
  SELECT * INTO batch
  FROM pgpartition.conversion_batch
  WHERE table_id = conversion_row.table_id AND finished_at IS NULL
  ORDER BY first_block
  LIMIT 1
  FOR UPDATE SKIP LOCKED;
  IF NOT FOUND THEN
    RETURN;
  END IF;

  EXECUTE format('LOCK TABLE ONLY %s, ONLY %s IN ACCESS SHARE MODE', source, batch.leaf);
  PERFORM pgpartition.assert_same_columns(conversion_row);
  IF batch.file <> pg_relation_filenode(batch.leaf) THEN
    RAISE '% was rewritten while it was being copied', batch.leaf
      USING ERRCODE = :'stale_plan', HINT = 'Run the command again.';
  END IF;

  EXECUTE format(
    'INSERT INTO %s (%s) OVERRIDING SYSTEM VALUE
     SELECT %s
     FROM ONLY %s
     WHERE ctid >= %L AND ctid < %L',
    conversion_row.target,
    pgpartition.for_columns(conversion_row, source, '%1$s'),
    pgpartition.for_columns(conversion_row, source, 'CAST(%1$s AS %3$s)'),
    batch.leaf,
    format('(%s,0)', batch.first_block),
    format('(%s,0)', batch.first_block + batch.blocks));
  GET DIAGNOSTICS copied = ROW_COUNT;
  UPDATE pgpartition.conversion_batch
  SET rows_copied = copied, started_at = now(), finished_at = clock_timestamp()
  WHERE (table_id, leaf, first_block) = (batch.table_id, batch.leaf, batch.first_block);
  again := true;
  RETURN NEXT;
END $$;

-- Waits for batches that another session, or one whose client was killed, is still copying.
CREATE OR REPLACE FUNCTION pgpartition.assert_copied(source regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM
  FROM pgpartition.conversion_batch
  WHERE table_id = (pgpartition.conversion_of(source)).table_id AND finished_at IS NULL
  FOR SHARE;
  IF FOUND THEN
    RAISE 'some batches of % have not been copied', source
      USING ERRCODE = :'stale_plan', HINT = 'Run the command again.';
  END IF;
END $$;
