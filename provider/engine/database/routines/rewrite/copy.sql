-- Copies the sources block by block. Each batch has a snapshot of its own, so the rows that change
-- meanwhile are copied again afterwards.

-- Starts the copy afresh if it has not begun, or if its blocks no longer mean what they did.
CREATE OR REPLACE FUNCTION pgpartition.divide_rewrite(rewrite_name text, batch_blocks integer)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  job pgpartition.rewrite := pgpartition.open_rewrite(rewrite_name, '{copying}');
BEGIN
  IF (
    SELECT bool_and(file IS NOT DISTINCT FROM pg_relation_filenode(leaf))
    FROM pgpartition.rewrite_batch
    WHERE rewrite = job.name)
  THEN
    RETURN;
  END IF;
  DELETE FROM pgpartition.rewrite_batch WHERE rewrite = job.name;
  IF job.handover = 'remote' THEN
    PERFORM pgpartition.create_remote_table(job.target, job.sources[1]);
  ELSIF job.handover = 'tally' OR pgpartition.heap_bytes(job.target) > 0 THEN
    PERFORM pgpartition.yield_to_dumps(job.target);
    PERFORM pgpartition.run(pgpartition.truncation_of(job.target));
  END IF;
  PERFORM pgpartition.note_proof(job, pgpartition.fresh_state(job), NULL);
  INSERT INTO pgpartition.rewrite_batch (rewrite, leaf, file, first_block, blocks)
  SELECT job.name, leaf, pg_relation_filenode(leaf), first_block, least(size, blocks - first_block)
  FROM pgpartition.leaves_of(VARIADIC job.sources) leaf,
    -- The shards of a distributed table are copied in one batch.
    LATERAL (
      SELECT CASE job.handover
        WHEN 'tally' THEN 1
        ELSE pg_relation_size(leaf) / current_setting('block_size')::integer
      END
    ) whole (blocks),
    LATERAL (
      SELECT CASE WHEN pgpartition.is_heap(leaf) THEN batch_blocks ELSE blocks + 1 END
    ) batch (size),
    generate_series(0, blocks - 1, size) first_block;
END $$;

-- Another access method need not number its rows by block, nor allow a trigger for each row.
CREATE OR REPLACE FUNCTION pgpartition.is_heap(leaf regclass) RETURNS boolean
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT amhandler = 'heap_tableam_handler'::regproc
  FROM pg_class
  JOIN pg_am ON pg_am.oid = relam
  WHERE pg_class.oid = leaf
$$;

-- Copies one batch, and returns a row if there was one. Any number of sessions may call it at once.
CREATE OR REPLACE FUNCTION pgpartition.copy_next_batch(rewrite_name text)
RETURNS TABLE (again boolean, copied bigint)
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off
AS $$
DECLARE
  job pgpartition.rewrite := pgpartition.open_rewrite(rewrite_name, '{copying}', is_shared => true);
  batch pgpartition.rewrite_batch;
BEGIN
  SELECT * INTO batch
  FROM pgpartition.rewrite_batch
  WHERE rewrite = job.name AND finished_at IS NULL
  ORDER BY first_block
  LIMIT 1
  FOR UPDATE SKIP LOCKED;
  IF NOT FOUND THEN
    RETURN;
  END IF;
  IF pg_relation_filenode(batch.leaf) IS NOT NULL THEN
    EXECUTE format('LOCK TABLE ONLY %s IN ACCESS SHARE MODE', batch.leaf);
  END IF;
  IF batch.file IS DISTINCT FROM pg_relation_filenode(batch.leaf) THEN
    RAISE '% was rewritten while it was being copied', batch.leaf
      USING ERRCODE = :'stale_plan', HINT = 'Run the command again.';
  END IF;
  copied := pgpartition.run_on_rows(job, pgpartition.insertion_sql(job, format(
    '(SELECT %s FROM ONLY %s %s) s',
    pgpartition.each_column(job, '%1$s AS %2$s'), batch.leaf,
    CASE WHEN pgpartition.is_heap(batch.leaf) AND job.handover <> 'tally' THEN format(
      $range$WHERE ctid >= '(%s,0)' AND ctid < '(%s,0)'$range$,
      batch.first_block, batch.first_block + batch.blocks)
    END)));
  UPDATE pgpartition.rewrite_batch
  SET rows_copied = copied, started_at = now(), finished_at = clock_timestamp()
  WHERE (rewrite, leaf, first_block) = (batch.rewrite, batch.leaf, batch.first_block);
  again := true;
  RETURN NEXT;
END $$;

-- Deletes from the target, and copies again, all rows that are like one in the log; or with
-- `thoroughly`, all in which the two sides differ. One statement does that and empties the log, so
-- the target is then the sources as of one snapshot. It needs no index.
CREATE OR REPLACE FUNCTION pgpartition.recopy(job pgpartition.rewrite, thoroughly boolean)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  source_hash text := pgpartition.row_hash_sql(job, 's');
  target_hash text := pgpartition.row_hash_sql(job, 't');
  taken text := pgpartition.log_taking_sql(job, 'true');
BEGIN
  IF job.handover = 'tally' THEN
    PERFORM pgpartition.run(pgpartition.truncation_of(job.target));
    PERFORM pgpartition.run_on_rows(
      job, pgpartition.insertion_sql(job, pgpartition.source_rows_sql(job)));
    RETURN;
  END IF;
  PERFORM pgpartition.hide_targets(job);
  PERFORM pgpartition.run_on_rows(job, format(
    'WITH %s,
       dirty AS MATERIALIZED (%s),
       removed AS (%s t WHERE %s IN (TABLE dirty) RETURNING 1)
     %s WHERE %s IN (TABLE dirty) AND (SELECT pg_catalog.count(*) FROM removed) >= 0',
    taken,
    CASE
      WHEN thoroughly THEN format(
        'SELECT hash
         FROM (SELECT 1, %s FROM %s UNION ALL SELECT -1, %s FROM %s t) every (sign, hash)
         GROUP BY hash
         HAVING pg_catalog.sum(sign) <> 0',
        source_hash, pgpartition.source_rows_sql(job), target_hash, job.target)
      ELSE format(
        'SELECT DISTINCT %s FROM (%s) s', source_hash, pgpartition.logged_changes_sql(job, 'taken'))
    END,
    pgpartition.deletion_from(job.target), target_hash,
    pgpartition.insertion_sql(job, pgpartition.source_rows_sql(job)), source_hash));
EXCEPTION WHEN feature_not_supported THEN
  -- An access method that cannot delete, as a columnar one.
  PERFORM pgpartition.run(pgpartition.truncation_of(job.target));
  PERFORM pgpartition.run_on_rows(job, format(
    'WITH %s %s', taken, pgpartition.insertion_sql(job, pgpartition.source_rows_sql(job))));
END $$;

-- Ends the copy. It also comes before any later index or check, which stale rows might break.
CREATE OR REPLACE FUNCTION pgpartition.reconcile_rewrite(rewrite_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  job pgpartition.rewrite := pgpartition.open_for_catch_up(rewrite_name, '{copying,indexing}');
  state jsonb := pgpartition.fresh_state(job);
BEGIN
  IF EXISTS (
    SELECT FROM pgpartition.rewrite_batch WHERE rewrite = job.name AND finished_at IS NULL)
  THEN
    RAISE 'some batches of % have not been copied', job.sources[1]
      USING ERRCODE = :'stale_plan', HINT = 'Run the command again.';
  END IF;
  IF job.proof IS DISTINCT FROM state THEN
    PERFORM pgpartition.recopy(job, thoroughly => true), pgpartition.note_proof(job, state, NULL);
  ELSIF pgpartition.backlog_of(job) > 0 THEN
    BEGIN
      PERFORM pgpartition.recopy(job, thoroughly => false);
    EXCEPTION WHEN data_exception THEN
      -- The log has a value that does not fit the target, which the sources need not still have.
      PERFORM pgpartition.recopy(job, thoroughly => true);
    END;
  END IF;
  PERFORM pgpartition.enter_phase(job, 'indexing');
END $$;

-- Builds the indexes of one target, and returns a row if there was one. Any number of sessions may
-- call it at once.
CREATE OR REPLACE FUNCTION pgpartition.index_next_target(rewrite_name text)
RETURNS TABLE (again boolean)
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET default_tablespace = ''
AS $$
DECLARE
  job pgpartition.rewrite :=
    pgpartition.open_rewrite(rewrite_name, '{indexing}', is_shared => true);
  made pgpartition.rewrite_target;
  statement text;
BEGIN
  SELECT * INTO made
  FROM pgpartition.rewrite_target
  WHERE rewrite = job.name AND after_copy <> '{}'
  ORDER BY pgpartition.heap_bytes(relation) DESC
  LIMIT 1
  FOR UPDATE SKIP LOCKED;
  IF FOUND THEN
    PERFORM pgpartition.yield_to_dumps(made.relation);
    FOREACH statement IN ARRAY made.after_copy LOOP
      PERFORM pgpartition.run_on_rows(job, statement);
    END LOOP;
    UPDATE pgpartition.rewrite_target
    SET after_copy = '{}'
    WHERE (rewrite, relation) = (made.rewrite, made.relation);
    RETURN QUERY VALUES (true);
  END IF;
END $$;

-- With no key, an index on a hash of the row is what finds one that has to go. The swap drops it.
CREATE OR REPLACE FUNCTION pgpartition.index_keyless_target(rewrite_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  job pgpartition.rewrite := pgpartition.open_rewrite(rewrite_name, '{indexing}');
BEGIN
  IF pgpartition.key_match_sql(job) IS NULL
    AND job.handover <> 'tally'
    AND pgpartition.locator_sql(job, '') IS NOT NULL
    AND (SELECT bool_and(pgpartition.is_heap(leaf)) FROM pgpartition.leaves_of(job.target) leaf)
  THEN
    PERFORM pgpartition.run(format(
      'CREATE INDEX IF NOT EXISTS pgpartition_locator_%s ON %s (%s)',
      job.name, job.target, pgpartition.locator_sql(job, '')));
  END IF;
END $$;
