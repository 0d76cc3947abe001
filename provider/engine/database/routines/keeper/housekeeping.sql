-- What follows a maintenance pass, whichever runner made it.

-- Autovacuum never analyzes a partitioned table itself.
CREATE OR REPLACE FUNCTION pgpartition.analysis_is_due(managed pgpartition.managed_table)
RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT coalesce(managed.analyzed_at, managed.created_at)
    + (managed.spec->>'analyzeEveryMs')::float8 * interval '1 millisecond' <= now()
$$;

-- Returns why it failed, if it did. It takes no lock that a query waits for.
CREATE OR REPLACE FUNCTION pgpartition.analyze_if_due(table_id integer) RETURNS text
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET lock_timeout = '2s'
AS $$
DECLARE
  managed pgpartition.managed_table := (
    SELECT stored FROM pgpartition.managed_table stored WHERE stored.id = table_id);
  started timestamptz := clock_timestamp();
  failure text;
BEGIN
  IF pgpartition.analysis_is_due(managed)
    AND pg_try_advisory_xact_lock(pgpartition.lock_class('analyze'), table_id)
  THEN
    -- Before PostgreSQL 18 there is no way to spare the partitions.
    PERFORM pgpartition.run(
      format(
        'ANALYZE %s %s',
        CASE WHEN current_setting('server_version_num')::int >= 180000 THEN 'ONLY' END,
        pgpartition.relation_of(managed)),
      pgpartition.relation_of(managed));
    UPDATE pgpartition.managed_table SET analyzed_at = now() WHERE id = table_id;
  END IF;
  RETURN NULL;
EXCEPTION
  WHEN query_canceled THEN
    failure := format('Could not analyze %I.%I: it was ', managed.schema_name, managed.table_name)
      || pgpartition.explain_timeout(started);
    IF failure IS NULL THEN
      RAISE;
    END IF;
    INSERT INTO pgpartition.journal_run (table_id, runner, finished_at, outcome, error)
    VALUES (table_id, 'keeper', clock_timestamp(), 'failed', failure);
    RETURN failure;
  WHEN OTHERS THEN
    RETURN format(
      'Could not analyze %I.%I: %s. The next run tries again. '
      'If this goes on, set analyzeEvery to "never" and run ANALYZE yourself.',
      managed.schema_name, managed.table_name, SQLERRM);
END $$;

-- A part at a time, so that no pass is held up by a long backlog.
CREATE OR REPLACE FUNCTION pgpartition.prune() RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  DELETE FROM pgpartition.journal_run
  WHERE id IN (
    SELECT id
    FROM pgpartition.journal_run
    WHERE started_at < now() - interval '30 days'
    LIMIT 100000
    FOR UPDATE SKIP LOCKED);

  DELETE FROM pgpartition.task
  WHERE id IN (
    SELECT id
    FROM pgpartition.task
    WHERE coalesce(stop, plan) < now() - interval '30 days'
      AND state NOT IN ('planned', 'running')
    LIMIT 100000
    FOR UPDATE SKIP LOCKED);

  SELECT pgpartition.drop_superseded(), pgpartition.prune_rollups();
  DELETE FROM pgpartition.restored_range
  WHERE kept_until < now() - interval '1 day';

  DELETE FROM pgpartition.kept_table
  WHERE relation IN (
    SELECT relation
    FROM pgpartition.kept_table kept
    WHERE NOT pgpartition.is_still_ours(kept)
    FOR UPDATE SKIP LOCKED);

  DELETE FROM pgpartition.held_shape
  WHERE relation IN (
    SELECT relation
    FROM pgpartition.held_shape
    WHERE relation NOT IN (
      SELECT relation FROM pgpartition.expired_partition
      UNION ALL
      SELECT relation FROM pgpartition.kept_table)
    FOR UPDATE SKIP LOCKED);

  DELETE FROM pgpartition.given
  WHERE relation IN (
    SELECT relation
    FROM pgpartition.given
    WHERE NOT EXISTS (SELECT FROM pg_class WHERE oid = relation)
    FOR UPDATE SKIP LOCKED);

  DELETE FROM pgpartition.pace
  WHERE (table_id, relation, gauge) IN (
    SELECT table_id, relation, gauge
    FROM pgpartition.pace
    WHERE NOT EXISTS (SELECT FROM pg_class WHERE oid = relation)
    FOR UPDATE SKIP LOCKED);

  DELETE FROM pgpartition.level
  WHERE (table_id, relation) IN (
    SELECT table_id, relation
    FROM pgpartition.level
    WHERE NOT EXISTS (SELECT FROM pg_class WHERE oid = relation)
    FOR UPDATE SKIP LOCKED)
$$;

-- The gauges of tables that `are_idle` have hardly moved since they were last noted.
CREATE OR REPLACE FUNCTION pgpartition.mark_maintained(
  ids integer[], are_idle boolean DEFAULT false)
RETURNS void
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET lock_timeout = '100ms'
AS $$
DECLARE
  free_ids integer[] := ARRAY(
    SELECT id
    FROM pgpartition.managed_table
    WHERE id = ANY (ids)
    FOR NO KEY UPDATE SKIP LOCKED);
  gauged_id integer;
BEGIN
  UPDATE pgpartition.managed_table
  SET maintained_at = clock_timestamp()
  WHERE id = ANY (free_ids);
  PERFORM pgpartition.note_clock(free_ids);
  FOR gauged_id IN
    SELECT id
    FROM pgpartition.managed_table managed
    WHERE id = ANY (free_ids) AND pgpartition.has_gauges(managed) AND (cutoffs_owed OR NOT are_idle)
  LOOP
    BEGIN
      PERFORM pgpartition.note_gauges(gauged_id);
    EXCEPTION WHEN OTHERS THEN
      -- An older reading only makes the next pass more careful.
      NULL;
    END;
  END LOOP;
END $$;

-- The routines that a migration has put aside, once no pass of the earlier release can be running.
CREATE OR REPLACE FUNCTION pgpartition.drop_superseded() RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  routine regprocedure;
BEGIN
  -- The search takes a moment, which each pass of a catalog that was never upgraded is spared.
  IF (SELECT max(applied_at) = min(applied_at) OR max(applied_at) > now() - interval '1 day'
      FROM pgpartition.migration)
  THEN
    RETURN;
  END IF;
  FOR routine IN
    SELECT objoid
    FROM pg_description
    JOIN pg_proc ON (classoid, objoid) = (pg_proc.tableoid, pg_proc.oid)
    WHERE description = 'Superseded by an upgrade.' AND pronamespace = 'pgpartition'::regnamespace
  LOOP
    BEGIN
      PERFORM pgpartition.run(format('DROP ROUTINE %s', routine));
    EXCEPTION WHEN OTHERS THEN
      -- Someone's view calls it, this role does not own it, or another pass is dropping it.
      NULL;
    END;
  END LOOP;
END $$;
