-- What logical replication makes of rows that move.

CREATE OR REPLACE FUNCTION pgpartition.watchers_of(
  watched regclass, OUT is_published boolean, OUT published_with text, OUT by_partition text,
  OUT misses_moves text, OUT tied_by text)
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp SET jit = off AS $$
\i table-watchers.sql
$$;

-- Quick in a database that publishes nothing, which is the usual case.
CREATE OR REPLACE FUNCTION pgpartition.is_published(watched regclass) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF NOT EXISTS (SELECT FROM pg_publication) THEN
    RETURN false;
  END IF;
  RETURN (pgpartition.watchers_of(watched)).is_published;
END $$;

-- For a partition whose rows are about to be deleted, and inserted elsewhere in the table.
CREATE OR REPLACE FUNCTION pgpartition.assert_subscribers_follow(source regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  publication text := CASE
    WHEN pgpartition.is_published(source) THEN (pgpartition.watchers_of(source)).misses_moves
  END;
BEGIN
  IF publication IS NOT NULL THEN
    RAISE 'the subscribers of the publication % could not follow rows out of %',
      quote_ident(publication), source
      USING ERRCODE = :'needs_fallback',
        HINT = 'Have it publish inserts and deletes, and give the table a replica identity.';
  END IF;
END $$;

-- Whether subscribers would get the deletes of a sweep. Those that know each partition by name keep
-- their own. The twin of retention/published-late-rows.ts.
CREATE OR REPLACE FUNCTION pgpartition.is_sweep_published(source regclass) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF NOT pgpartition.is_published(source) THEN
    RETURN false;
  END IF;
  RETURN (
    SELECT by_partition IS NULL OR misses_moves IS NOT NULL FROM pgpartition.watchers_of(source));
END $$;

-- A sender of PostgreSQL 14 decides at a table's first change whether it is published, and does not
-- look again after an ATTACH or a DETACH. It forgets all that when any publication changes.
CREATE OR REPLACE FUNCTION pgpartition.needs_sender_reset(changed regclass) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN current_setting('server_version_num')::int < 150000
    AND current_setting('wal_level') = 'logical'
    AND pgpartition.is_published(changed);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.cannot_reset_senders(changed regclass) RETURNS boolean
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT NOT has_database_privilege(current_database(), 'CREATE')
    AND pgpartition.needs_sender_reset(changed)
$$;

CREATE OR REPLACE FUNCTION pgpartition.reset_senders(changed regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF pgpartition.cannot_reset_senders(changed) THEN
    RAISE 'on PostgreSQL 14, the subscribers of % would miss its writes from here on', changed
      USING ERRCODE = :'refused',
        HINT = format('Run: GRANT CREATE ON DATABASE %I TO %I', current_database(), current_user);
  ELSIF pgpartition.needs_sender_reset(changed) THEN
    EXECUTE format(
      'CREATE PUBLICATION %1$I; DROP PUBLICATION %1$I', 'pgpartition_' || pg_backend_pid());
  END IF;
END $$;
