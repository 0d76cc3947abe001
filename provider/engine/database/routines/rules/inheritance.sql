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
CREATE OR REPLACE FUNCTION pgpartition.gaps_between(
  roots oid[], children oid[], marks_by_oid jsonb, are_new boolean)
RETURNS TABLE (root oid, relation oid, topic text, exclusive boolean, statements text[])
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
SET jit = off
-- Planning this takes longer than running it for one partition.
SET plan_cache_mode = force_generic_plan
AS $query$
#variable_conflict use_column
BEGIN
  RETURN QUERY
\i inheritance-gaps.sql
  ;
END $query$;

CREATE OR REPLACE FUNCTION pgpartition.marks_below(children oid[]) RETURNS jsonb
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT jsonb_object_agg(member::oid, marks)
  FROM unnest(children) child, pgpartition.family(child) member
  JOIN pgpartition.given ON given.relation = member
$$;

-- For tables on which others may have put things.
CREATE OR REPLACE FUNCTION pgpartition.inheritance_gaps(roots oid[], children oid[])
RETURNS TABLE (root oid, relation oid, topic text, exclusive boolean, statements text[])
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF EXISTS (SELECT FROM pgpartition.inheritance_suspects(roots, children)) THEN
    RETURN QUERY
      SELECT gap.*
      FROM pgpartition.gaps_between(
        roots, children, pgpartition.marks_below(children), are_new => false) gap
      WHERE gap.topic NOT IN ('former owner', 'own access');
  END IF;
END $$;

-- With no `removed`, the marks take the place of all that the table had.
CREATE OR REPLACE FUNCTION pgpartition.note_given(holder regclass, added text[], removed text[])
RETURNS void
LANGUAGE sql AS $$
  INSERT INTO pgpartition.given (relation, marks)
  VALUES (holder, added)
  ON CONFLICT (relation) DO UPDATE
  SET marks = ARRAY(
    SELECT mark FROM pg_catalog.unnest(given.marks) mark WHERE mark <> ALL (removed)
    UNION
    SELECT pg_catalog.unnest(added))
$$;

-- What we gave `model`, we have given the table that takes its place.
CREATE OR REPLACE FUNCTION pgpartition.copy_marks(model regclass, heir regclass) RETURNS void
LANGUAGE sql AS $$
  SELECT pgpartition.note_given(
    heir, coalesce((SELECT marks FROM pgpartition.given WHERE relation = model), '{}'), NULL)
$$;

-- Whether a table has anything but an owner to pass on.
CREATE OR REPLACE FUNCTION pgpartition.has_traits(root regclass) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN EXISTS (
    SELECT FROM pg_class
    WHERE oid = root
      AND (relacl IS NOT NULL OR relrowsecurity OR relforcerowsecurity OR relreplident <> 'd')
    UNION ALL
    SELECT FROM pg_attribute
    WHERE attrelid = root AND attnum > 0
      AND (attacl IS NOT NULL OR attstattarget >= 0 OR attcompression <> ''
        OR attoptions::text LIKE '%n_distinct%'
        OR attstorage <> (SELECT typstorage FROM pg_type WHERE oid = atttypid)));
END $$;

-- Gives a new table, and those below it, the owner, grants, row security, replica identity and
-- column settings of `root`, and no others, whatever the default privileges say.
CREATE OR REPLACE FUNCTION pgpartition.inherit(child regclass, root regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF pgpartition.has_traits(root)
    OR EXISTS (SELECT FROM pgpartition.inheritance_suspects(ARRAY[root::oid], ARRAY[child::oid]))
  THEN
    PERFORM pgpartition.run_all(statements)
    FROM pgpartition.gaps_between(ARRAY[root::oid], ARRAY[child::oid], '{}', are_new => true)
    WHERE topic NOT IN ('identity', 'former owner');
    PERFORM pgpartition.copy_marks(root, member)
    FROM pg_class, pgpartition.family(child) member
    WHERE oid = root AND relispartition;
  END IF;
  PERFORM pgpartition.distribute_like(child, root) WHERE pgpartition.has_citus();
END $$;

-- The same for one that has been in use, and keeps what others have put on it.
CREATE OR REPLACE FUNCTION pgpartition.pass_down(child regclass, root regclass) RETURNS void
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
    SELECT format('ALTER TABLE %s %s', leaf, alteration)
    FROM jsonb_array_elements_text(template->'alterations') alteration
    UNION ALL
    SELECT replace(statement, '{partition}', leaf)
    FROM jsonb_array_elements_text(template->'onCreate') statement);
END $$;

-- The template's foreign keys lock other tables, so they come last, within the lock budget.
CREATE OR REPLACE FUNCTION pgpartition.add_own_key(created regclass, key_sql text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pgpartition.run_all(ARRAY(
    SELECT format('ALTER TABLE %s ADD %s', leaf, key_sql)
      FROM pgpartition.leaves_of(created) leaf));
END $$;
