-- What a partition inherits: its parent's definition, the template, and the table's properties.

CREATE OR REPLACE FUNCTION pgpartition.like_parent_sql(name text, parent regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format(
    'CREATE TABLE %s (LIKE %s INCLUDING ALL EXCLUDING IDENTITY EXCLUDING STATISTICS)', name, parent)
$$;

CREATE OR REPLACE FUNCTION pgpartition.inheritance_suspects(roots oid[], children oid[])
RETURNS SETOF oid
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
SET jit = off
SET plan_cache_mode = force_generic_plan
AS $query$
BEGIN
  RETURN QUERY
\i inheritance-suspects.sql
  ;
END $query$;

-- A preview must find these gaps before this schema exists, so the query is a file of its own.
CREATE OR REPLACE FUNCTION pgpartition.inheritance_gaps(roots oid[], children oid[])
RETURNS TABLE (root oid, relation oid, topic text, exclusive boolean, statements text[])
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
SET jit = off
-- Planning this takes longer than running it for one partition.
SET plan_cache_mode = force_generic_plan
AS $query$
#variable_conflict use_column
BEGIN
  IF NOT EXISTS (SELECT FROM pgpartition.inheritance_suspects(roots, children)) THEN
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
  PERFORM pgpartition.run_all(statements)
  FROM pgpartition.inheritance_gaps(ARRAY[root::oid], ARRAY[child::oid])
  WHERE topic <> 'identity';
END $$;

-- What ends the CREATE TABLE of a new partition. One that is partitioned itself stores no rows.
CREATE OR REPLACE FUNCTION pgpartition.storage_clauses(
  template jsonb, root regclass, is_leaf boolean)
RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  tablespace text := coalesce(template->>'tablespace', (
    SELECT spcname
    FROM pg_class
    JOIN pg_tablespace ON pg_tablespace.oid = reltablespace
    WHERE pg_class.oid = root));
BEGIN
  RETURN concat_ws(' ',
    (SELECT 'WITH (' || string_agg(format('%s = %L', key, value), ', ' ORDER BY key) || ')'
     FROM jsonb_each_text(template->'storage')
     WHERE is_leaf),
    CASE WHEN is_leaf OR tablespace <> 'pg_default'
      THEN 'TABLESPACE ' || quote_ident(tablespace)
    END);
END $$;

-- The template's indexes and statements, for a new partition that has none below it.
CREATE OR REPLACE FUNCTION pgpartition.template_statements(template jsonb, leaf text)
RETURNS text[]
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN ARRAY(
    SELECT format('CREATE %sINDEX %I ON %s %s',
                  CASE WHEN (index->'unique')::boolean THEN 'UNIQUE ' END,
                  pgpartition.fit_name(concat(relname, '_', index->>'suffix')),
                  leaf,
                  index->>'definition')
    FROM jsonb_array_elements(template->'indexes') index, pg_class
    WHERE oid = leaf::regclass
    UNION ALL
    SELECT replace(statement, '{partition}', leaf)
    FROM jsonb_array_elements_text(template->'onCreate') statement);
END $$;
