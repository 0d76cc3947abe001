-- Logs each row that comes or goes, as text, so that no key is needed. The triggers run as the
-- application's role, so their function is SECURITY DEFINER. It lies beside the table.

CREATE OR REPLACE FUNCTION pgpartition.capture_function(job pgpartition.rewrite) RETURNS text
LANGUAGE sql IMMUTABLE AS $$
  SELECT pg_catalog.format('%I.pgpartition_capture_%s', job.schema_name, job.name)
$$;

-- A trigger for each statement is the cheaper, but fires only on the table that the statement
-- names. Those above come first, as in the order of a query's locks.
CREATE OR REPLACE FUNCTION pgpartition.captured_tables(job pgpartition.rewrite) RETURNS regclass[]
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT CASE
    WHEN NOT job.by_statement THEN ARRAY(SELECT pgpartition.leaves_of(VARIADIC job.sources))
    ELSE ARRAY(
        SELECT relid
        FROM pg_partition_ancestors(job.parent) WITH ORDINALITY
        ORDER BY ordinality DESC)
      || ARRAY(SELECT member FROM unnest(job.sources) source, pgpartition.family(source) member)
  END
$$;

-- What the function does to log a write. `writer` is SQL.
CREATE OR REPLACE FUNCTION pgpartition.logging_sql(job pgpartition.rewrite, writer text)
RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT string_agg(
    format(
      'IF TG_OP <> %L THEN INSERT INTO %s SELECT %s, pgpartition_origin, %s, %s; END IF;',
      without, job.log, sign, writer,
      CASE
        WHEN job.by_statement THEN format('ROW(changed.*)::text FROM %s_rows changed', side)
        ELSE side || '::text'
      END),
    E'\n')
  FROM (VALUES ('INSERT', -1, 'old'), ('DELETE', 1, 'new')) sides (without, sign, side)
$$;

-- The statement that gives the function this body, or else one that only logs.
CREATE OR REPLACE FUNCTION pgpartition.capture_sql(job pgpartition.rewrite, body text DEFAULT NULL)
RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN format(
    $function$CREATE OR REPLACE FUNCTION %s() RETURNS trigger
      LANGUAGE plpgsql SECURITY DEFINER
\i exact-text.sql
      SET jit = off
      SET enable_hashjoin = off
      SET enable_mergejoin = off
      AS %L$function$,
    pgpartition.capture_function(job),
    format(
      $body$#variable_conflict use_column
      DECLARE
        pgpartition_origin oid := TG_RELID;
        pgpartition_applied boolean;
      BEGIN
        %s
        RETURN NULL;
      END$body$,
      coalesce(body, CASE job.handover
        WHEN 'tally' THEN pgpartition.tallying_sql(job)
        ELSE pgpartition.logging_sql(job, 'NULL')
      END)));
END $$;

-- Whoever may run the function could log rows of their own with it.
CREATE OR REPLACE FUNCTION pgpartition.create_capture(job pgpartition.rewrite, root regclass)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  capture text := pgpartition.capture_function(job);
BEGIN
  PERFORM pgpartition.run(format(
    '%s; ALTER FUNCTION %s OWNER TO %s',
    pgpartition.capture_sql(job), capture,
    (SELECT relowner::regrole FROM pg_class WHERE oid = root)));
  PERFORM pgpartition.revoke_execution(capture::regproc);
END $$;

-- Only those who may read all of the table may read a working table, which a dump needs to.
CREATE OR REPLACE FUNCTION pgpartition.restrict_access(working regclass, root regclass)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pgpartition.run_all(ARRAY(
    SELECT format('ALTER TABLE ONLY %s OWNER TO %s', working, model.relowner::regrole)
    FROM pg_class own, pg_class model
    WHERE (own.oid, model.oid) = (working, root) AND own.relowner <> model.relowner));
  PERFORM pgpartition.restrict_grants(working, root);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.restrict_grants(working regclass, root regclass)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pgpartition.run_all(ARRAY(
    SELECT format(
      CASE WHEN bool_or(oid = root) THEN 'GRANT %s ON %s TO %s' ELSE 'REVOKE %s ON %s FROM %s' END,
      privilege_type, working, pgpartition.grantee_name(grantee))
    FROM pg_class, aclexplode(relacl)
    WHERE grantee <> relowner
      AND (oid = working OR oid = root AND privilege_type = 'SELECT' AND NOT relrowsecurity)
    GROUP BY grantee, privilege_type
    HAVING count(DISTINCT oid) = 1));
END $$;

-- Unlogged, which is quick and is published nowhere. A crash empties it, and with that goes the
-- entry with no sign, which a proof depends on. `writer` is set only by the mirror.
CREATE OR REPLACE FUNCTION pgpartition.create_log(job pgpartition.rewrite) RETURNS regclass
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  log text := format('%I.pgpartition_log_%s', job.schema_name, job.name);
BEGIN
  PERFORM pgpartition.run(format(
    'CREATE UNLOGGED TABLE %s (sign integer, origin oid, writer xid8, image text)', log));
  PERFORM pgpartition.restrict_access(log::regclass, pgpartition.rewritten_table(job));
  RETURN log::regclass;
END $$;

-- The tables that lack a trigger, or on which someone has switched one off.
CREATE OR REPLACE FUNCTION pgpartition.uncaptured_tables(job pgpartition.rewrite)
RETURNS regclass[]
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT ARRAY(
    SELECT member
    FROM unnest(pgpartition.captured_tables(job)) member
    WHERE CASE WHEN job.by_statement THEN 3 ELSE 1 END > (
      SELECT count(*)
      FROM pg_trigger
      WHERE tgrelid = member
        AND tgname ^@ ('pgpartition_capture_' || job.name) AND tgenabled = 'A'))
$$;

CREATE OR REPLACE FUNCTION pgpartition.queue_capture(rewrite_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  job pgpartition.rewrite := pgpartition.rewrite_named(rewrite_name);
  members regclass[] := pgpartition.uncaptured_tables(job);
BEGIN
  PERFORM set_config('citus.enable_unsafe_triggers', 'on', true) WHERE job.handover = 'tally';
  -- ALWAYS, so that they also fire under session_replication_role.
  PERFORM pgpartition.enqueue(members, ARRAY(
    SELECT (
      SELECT string_agg(
        format(
          'CREATE OR REPLACE TRIGGER %1$I AFTER %2$s ON %3$s %4$s EXECUTE FUNCTION %5$s();
           ALTER TABLE ONLY %3$s ENABLE ALWAYS TRIGGER %1$I',
          concat_ws('_', 'pgpartition_capture', job.name, suffix), event, member, manner,
          pgpartition.capture_function(job)),
        '; ')
      FROM (VALUES
        (false, 'row', 'INSERT OR UPDATE OR DELETE', 'FOR EACH ROW'),
        (true, 'insert', 'INSERT', 'REFERENCING NEW TABLE new_rows'),
        (true, 'update', 'UPDATE', 'REFERENCING OLD TABLE old_rows NEW TABLE new_rows'),
        (true, 'delete', 'DELETE', 'REFERENCING OLD TABLE old_rows')
      ) triggers (by_statement, suffix, event, manner)
      WHERE by_statement = job.by_statement)
    FROM unnest(members[:17]) member));
END $$;

-- The statement that drops the rewrite's triggers from each table that has any.
CREATE OR REPLACE FUNCTION pgpartition.capture_removals(job pgpartition.rewrite)
RETURNS TABLE (member regclass, statement text)
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT
    tgrelid::regclass,
    string_agg(format('DROP TRIGGER %I ON %s', tgname, tgrelid::regclass), '; ')
  FROM pg_depend
  JOIN pg_trigger ON (pg_trigger.tableoid, pg_trigger.oid) = (classid, objid)
  WHERE refclassid = 'pg_proc'::regclass
    AND refobjid = to_regproc(pgpartition.capture_function(job))
  GROUP BY tgrelid
  ORDER BY (SELECT count(*) FROM pg_partition_ancestors(tgrelid)), tgrelid
$$;

-- For a swap that keeps the original, and has no time for the partitions.
CREATE OR REPLACE FUNCTION pgpartition.capture_table_alone(rewrite_name text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pgpartition.queue_capture(rewrite_name);
  PERFORM pgpartition.run((current_setting('pgpartition.queue')::text[])[1]);
END $$;
