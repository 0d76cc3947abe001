CREATE OR REPLACE FUNCTION pgpartition.like_parent_sql(name text, parent regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('CREATE TABLE %s (LIKE %s INCLUDING ALL EXCLUDING IDENTITY EXCLUDING STATISTICS)', name, parent)
$$;

CREATE OR REPLACE FUNCTION pgpartition.inheritance_suspects(oid[], oid[]) RETURNS SETOF oid
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan AS $query$
BEGIN RETURN QUERY
\i inheritance-suspects.sql
; END $query$;

-- A preview must find these gaps before this schema exists, so the query is a file of its own.
CREATE OR REPLACE FUNCTION pgpartition.inheritance_gaps(oid[], oid[])
RETURNS TABLE (root oid, relation oid, topic text, exclusive boolean, statements text[])
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET jit = off
-- Planning this takes longer than running it for one partition.
SET plan_cache_mode = force_generic_plan AS $query$
#variable_conflict use_column
BEGIN
  IF NOT EXISTS (SELECT FROM pgpartition.inheritance_suspects($1, $2)) THEN
    RETURN;
  END IF;
  RETURN QUERY
\i inheritance-gaps.sql
  ;
END $query$;

-- Gives a partition, and those below it, the owner, grants, row security, replica identity and
-- column settings of the table at the top.
CREATE OR REPLACE FUNCTION pgpartition.inherit(child regclass, root regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pgpartition.run_all(statements) FROM pgpartition.inheritance_gaps(ARRAY[root::oid], ARRAY[child::oid])
   WHERE topic <> 'identity';
END $$;
