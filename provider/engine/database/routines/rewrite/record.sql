-- The one way in which rows change tables while the application goes on: replace these tables by
-- those, with the same rows. Each step has a file here:
--
--   begin -> capture -> copy -> catch-up -> proof -> mirror -> swap -> end
--
-- From the end of the copy on, the sources' rows are the target's plus what the log says.

CREATE OR REPLACE FUNCTION pgpartition.rewrite_named(rewrite_name text) RETURNS pgpartition.rewrite
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  job pgpartition.rewrite;
BEGIN
  SELECT * INTO job FROM pgpartition.rewrite WHERE name = rewrite_name;
  IF NOT FOUND THEN
    RAISE 'another run has ended the rewrite %', rewrite_name
      USING ERRCODE = :'stale_plan', HINT = 'Run the command again.';
  END IF;
  RETURN job;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.rewrite_shape(job pgpartition.rewrite) RETURNS text
LANGUAGE sql STABLE
\i plain-settings.sql
SET intervalstyle = 'postgres'
SET bytea_output = 'hex'
AS $$
\i rewrite-shape.sql
$$;

CREATE OR REPLACE FUNCTION pgpartition.is_obsolete(job pgpartition.rewrite) RETURNS boolean
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT job.shape <> pgpartition.rewrite_shape(job)
    OR (SELECT count(*) < 2 FROM pg_class WHERE oid IN (job.target, job.log))
$$;

-- One runner works on a rewrite at a time. Another's step is short, and its job is not.
CREATE OR REPLACE FUNCTION pgpartition.claim_rewrite(rewrite_name text) RETURNS void
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET lock_timeout = '500ms'
AS $$
BEGIN
  PERFORM pg_advisory_xact_lock(pgpartition.lock_class('runner'), hashtext(rewrite_name));
EXCEPTION WHEN lock_not_available THEN
  RAISE 'another run is working on the rewrite %', rewrite_name
    USING ERRCODE = :'busy', HINT = 'Run the command again when it has ended.';
END $$;

-- Waits for whatever else writes to its target, as the session of a killed client may still do.
CREATE OR REPLACE FUNCTION pgpartition.lock_rewrite(
  rewrite_name text, is_shared boolean DEFAULT false)
RETURNS pgpartition.rewrite
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF is_shared THEN
    PERFORM pg_advisory_xact_lock_shared(pgpartition.lock_class('rewrite'), hashtext(rewrite_name));
  ELSE
    PERFORM pg_advisory_xact_lock(pgpartition.lock_class('rewrite'), hashtext(rewrite_name));
  END IF;
  RETURN pgpartition.rewrite_named(rewrite_name);
END $$;

-- The same for work that needs it to be in one of `phases`, and its sources to stay as they are.
CREATE OR REPLACE FUNCTION pgpartition.open_rewrite(
  rewrite_name text, phases text[], is_shared boolean DEFAULT false)
RETURNS pgpartition.rewrite
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  job pgpartition.rewrite := pgpartition.lock_rewrite(rewrite_name, is_shared);
BEGIN
  PERFORM pgpartition.run_all(ARRAY(
    SELECT format('LOCK TABLE ONLY %s IN ACCESS SHARE MODE', oid::regclass)
    FROM pg_class
    WHERE oid = ANY (job.sources)));
  IF job.phase <> ALL (phases) OR pgpartition.is_obsolete(job) THEN
    RAISE '% or its copy has changed since the plan was made', job.sources[1]
      USING ERRCODE = :'stale_plan', HINT = 'Run the command again.';
  END IF;
  RETURN job;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.enter_phase(job pgpartition.rewrite, next_phase text)
RETURNS void
LANGUAGE sql AS $$
  UPDATE pgpartition.rewrite
  SET phase = next_phase, advanced_at = pg_catalog.now()
  WHERE name = job.name
$$;

-- The tables at and below `roots` that store rows on this server.
CREATE OR REPLACE FUNCTION pgpartition.leaves_of(VARIADIC roots regclass[]) RETURNS SETOF regclass
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT member
  FROM unnest(roots) root, pgpartition.family(root) member
  WHERE (SELECT relkind = 'r' FROM pg_class WHERE oid = member)
$$;

-- The table that the sources are, or are partitions of.
CREATE OR REPLACE FUNCTION pgpartition.rewritten_table(job pgpartition.rewrite) RETURNS regclass
LANGUAGE sql STABLE AS $$
  SELECT coalesce(pg_catalog.pg_partition_root(job.parent), job.sources[1])
$$;
