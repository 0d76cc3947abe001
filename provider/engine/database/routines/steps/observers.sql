-- Other sessions that would notice a step. Of another role's session, PostgreSQL shows its xmin,
-- its locks and its application_name, and neither its state nor when it began.

-- Our own sessions plan again or hold locks, so they need no waiting for. This marks one.
CREATE OR REPLACE FUNCTION pgpartition.mark_own_session() RETURNS void
LANGUAGE sql AS $$
  SELECT pg_catalog.pg_advisory_xact_lock_shared(pgpartition.lock_class('own session'), 0)
$$;

-- A standby shows here only with hot_standby_feedback, and has no `virtual_id`.
CREATE OR REPLACE FUNCTION pgpartition.snapshot_holders(with_standbys boolean)
RETURNS TABLE (process integer, application text, oldest xid, virtual_id text)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pg_stat_clear_snapshot();
  RETURN QUERY
    WITH held AS MATERIALIZED (
      SELECT
        pid,
        min(virtualtransaction) AS virtual_transaction,
        bool_or(classid = pgpartition.lock_class('own session')::oid AND objsubid = 2) AS is_ours
      FROM pg_locks
      WHERE locktype IN ('virtualxid', 'advisory')
      GROUP BY pid)
    SELECT pid, nullif(application_name, ''), backend_xmin, virtual_transaction
    FROM pg_stat_activity
    JOIN held USING (pid)
    WHERE datname = current_database()
      AND backend_xmin IS NOT NULL
      AND pid <> pg_backend_pid()
      AND is_ours IS NOT TRUE
      AND leader_pid IS NULL
      -- Autovacuum has no role. These commands read no table by way of its parent.
      AND usesysid IS NOT NULL
      AND pid NOT IN (
        SELECT pid FROM pg_stat_progress_vacuum
        UNION ALL SELECT pid FROM pg_stat_progress_analyze
        UNION ALL SELECT pid FROM pg_stat_progress_create_index);
  IF with_standbys THEN
    RETURN QUERY
      SELECT pid, 'a standby', backend_xmin, NULL
      FROM pg_stat_replication
      WHERE backend_xmin IS NOT NULL
        AND pid NOT IN (
          SELECT active_pid FROM pg_replication_slots WHERE active AND slot_type = 'logical')
      UNION ALL
      SELECT active_pid, 'a standby', slot.xmin, NULL
      FROM pg_replication_slots slot
      WHERE active AND slot_type = 'physical' AND slot.xmin IS NOT NULL;
  END IF;
END $$;

-- Returns once every snapshot sees all that was committed before the call. An older one would look
-- for moved rows in their new table, where it cannot see them.
CREATE OR REPLACE FUNCTION pgpartition.outwait_snapshots(
  patience_ms double precision, with_standbys boolean)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  began timestamptz := clock_timestamp();
  horizon xid := xid(pg_snapshot_xmax(pg_current_snapshot()));
  awaited text[];
  first_holder text;
BEGIN
  LOOP
    SELECT
      array_agg(concat(process, ' ', virtual_id)),
      min(concat(process, ' (' || application || ')'))
    INTO awaited, first_holder
    FROM pgpartition.snapshot_holders(with_standbys)
    WHERE age(oldest) > age(horizon)
      AND (awaited IS NULL OR concat(process, ' ', virtual_id) = ANY (awaited));
    EXIT WHEN awaited IS NULL;
    IF clock_timestamp() > began + patience_ms * interval '1 millisecond' THEN
      RAISE 'process % has an old snapshot, which would miss the moved rows', first_holder
        USING ERRCODE = :'session_in_the_way',
          HINT = 'Run the command again when its transaction has ended, or raise retryTimeout.';
    END IF;
    PERFORM pg_sleep(least(0.2, 0.005 + extract(epoch FROM clock_timestamp() - began) / 4));
  END LOOP;
END $$;

-- Rows that are deleted and inserted again are missed by any snapshot from before the commit.
CREATE OR REPLACE FUNCTION pgpartition.assert_unobserved() RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF EXISTS (SELECT FROM pgpartition.snapshot_holders(true)) THEN
    RAISE 'other sessions have snapshots that would miss the moved rows'
      USING ERRCODE = :'needs_fallback', HINT = 'Run the command again.';
  END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.running_dumps() RETURNS integer[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pg_stat_clear_snapshot();
  RETURN ARRAY(
    SELECT pid
    FROM pg_stat_get_activity(NULL)
    WHERE application_name = 'pg_dump'
      AND datid = (SELECT oid FROM pg_database WHERE datname = current_database()));
END $$;

-- Comes before any request for ACCESS EXCLUSIVE on these tables. The workers of a parallel dump
-- lock with NOWAIT, so one that found such a request in the queue would abort the dump.
CREATE OR REPLACE FUNCTION pgpartition.yield_to_dumps(VARIADIC tables regclass[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  dumps integer[] := pgpartition.running_dumps();
  held record;
BEGIN
  IF dumps = '{}' THEN
    RETURN;
  END IF;
  SELECT pid, relation::regclass INTO held
  FROM pg_locks
  WHERE pid = ANY (dumps)
    AND relation IN (SELECT pgpartition.family(wanted)::oid FROM unnest(tables) wanted);
  IF FOUND THEN
    RAISE '% is held by process % (pg_dump)', held.relation, held.pid
      USING ERRCODE = :'session_in_the_way',
        HINT = 'Run the command again when the dump has ended, or raise retryTimeout.';
  END IF;
END $$;
