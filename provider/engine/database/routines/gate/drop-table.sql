-- The gate: the only place that drops or truncates a table. A plan gives its reason, and the gate
-- works out again from the catalogs, in the dropping transaction, whether that reason holds. So a
-- planner's mistake costs an error and no rows. prove-expired.sql and prove-reasons.sql have the
-- proofs, and delete-rows.sql the statements that delete rows.

-- Does nothing if `why` is NULL, so a caller can pass a CASE of its objections.
CREATE OR REPLACE FUNCTION pgpartition.refuse_drop(target regclass, why text, remedy text)
RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF why IS NOT NULL THEN
    RAISE '% was not dropped: %', target, why
      USING ERRCODE = :'refused', HINT = remedy;
  END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.dependent_objects(leaving regclass) RETURNS text
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
SET plan_cache_mode = force_generic_plan
AS $query$
BEGIN
  RETURN (
\i dependent-objects.sql
  );
END $query$;

-- `holder` is the resource that is being deleted.
CREATE OR REPLACE FUNCTION pgpartition.drop_table(
  target regclass, reason text, holder text DEFAULT NULL)
RETURNS void
LANGUAGE plpgsql
\i plain-settings.sql
AS $$
BEGIN
  PERFORM pgpartition.yield_to_dumps(target);
  IF reason NOT IN ('scratch', 'empty') THEN
    PERFORM pgpartition.refuse_drop(
      target,
      pgpartition.dependent_objects(target) || ' depends on it',
      'Point that at the partitioned table, or drop it.');
  END IF;
  CASE reason
    WHEN 'empty' THEN PERFORM pgpartition.prove_empty(target);
    WHEN 'expired' THEN PERFORM pgpartition.prove_expired(target);
    WHEN 'undo window over' THEN PERFORM pgpartition.prove_given_up(target);
    WHEN 'deleted' THEN PERFORM pgpartition.prove_deleted(target, holder);
    WHEN 'unfinished copy' THEN PERFORM pgpartition.prove_copy(target);
    WHEN 'scratch' THEN PERFORM pgpartition.prove_scratch(target);
    ELSE
      RAISE '% was not dropped: % is not a reason that drop_table knows',
        target, quote_nullable(reason)
        USING ERRCODE = 'case_not_found',
          HINT = 'Leave that to pgpartition.maintain(), or drop it yourself.';
  END CASE;

  IF reason <> 'scratch' THEN
    PERFORM pgpartition.forget_dropped(target);
  END IF;
  PERFORM pgpartition.run(format(
    'DROP %s TABLE %s',
    (SELECT 'FOREIGN' FROM pg_class WHERE oid = target AND relkind = 'f'),
    target));
END $$;

-- Goes before the table itself, whose oid may be used again.
CREATE OR REPLACE FUNCTION pgpartition.forget_dropped(target regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  members regclass[] := ARRAY(SELECT pgpartition.family(target));
  managed pgpartition.managed_table := pgpartition.step_table();
BEGIN
  -- A whole table takes its sequences with it, and leaves its tables on other servers.
  IF target IS DISTINCT FROM pgpartition.relation_of(managed) THEN
    PERFORM pgpartition.release_sequences(target);
    UPDATE pgpartition.remote_table
    SET relation = NULL
    WHERE relation = ANY (members);
  END IF;

  DELETE FROM pgpartition.level
  WHERE table_id = managed.id AND relation = ANY (members);
  DELETE FROM pgpartition.source_leaf
  WHERE table_id = managed.id AND relation = ANY (members);
  DELETE FROM pgpartition.expired_partition
  WHERE table_id = managed.id AND relation = target;
  DELETE FROM pgpartition.kept_table
  WHERE relation = target;
  DELETE FROM pgpartition.held_shape
  WHERE relation = target;
END $$;

-- For a copy that starts afresh.
CREATE OR REPLACE FUNCTION pgpartition.truncation_of(target regclass) RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pgpartition.prove_derived(target);
  RETURN format('TRUNCATE %s', target);
END $$;

-- A table on another server goes once no foreign table shows it, or while it is a copy that has
-- not been filled. Only those that a tier has made are in remote_table.
CREATE OR REPLACE FUNCTION pgpartition.drop_remote_table(remote pgpartition.remote_table)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  shown_by regclass;
BEGIN
  SELECT ftrelid INTO shown_by
  FROM pg_foreign_table
  JOIN pg_class ON pg_class.oid = ftrelid
  JOIN pg_foreign_server ON pg_foreign_server.oid = ftserver
  WHERE srvname = remote.server
    AND ftoptions @> ARRAY['table_name=' || remote.table_name]
    AND ftrelid NOT IN (
      SELECT target
      FROM pgpartition.rewrite
      WHERE phase = 'copying');
  IF FOUND
    OR NOT EXISTS (
      SELECT FROM pgpartition.remote_table
      WHERE (server, schema_name, table_name)
        = (remote.server, remote.schema_name, remote.table_name))
  THEN
    RAISE '%.% on the server % was not dropped: %',
      remote.schema_name, remote.table_name, remote.server,
      coalesce(shown_by || ' still shows its rows', 'no tier has made it')
      USING ERRCODE = :'refused',
        HINT = CASE
          WHEN shown_by IS NULL THEN 'Drop it on that server yourself if its rows may go.'
          ELSE 'Drop that foreign table if its rows may go.'
        END;
  END IF;

  PERFORM pgpartition.run_remotely(
    remote.server,
    format(
      'SET lock_timeout = ''5s''; DROP TABLE IF EXISTS %I.%I',
      remote.schema_name, remote.table_name));
END $$;
