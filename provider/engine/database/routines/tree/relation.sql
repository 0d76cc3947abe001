-- Facts about any table. What is called for each table is PL/pgSQL even if it is one query: an SQL
-- function that is not inlined is planned at every call.

-- A table and the partitions below it. Unlike pg_partition_tree, this locks none of them.
CREATE OR REPLACE FUNCTION pgpartition.family(root regclass) RETURNS SETOF regclass
LANGUAGE plpgsql STABLE ROWS 10
SET search_path = pg_catalog, pg_temp
SET plan_cache_mode = force_generic_plan
AS $$
BEGIN
  RETURN QUERY
    WITH RECURSIVE family (relation) AS (
      SELECT root::oid
      UNION ALL
      SELECT inhrelid
      FROM family,
        -- OFFSET 0 keeps this a look-up for each parent, where a join might scan pg_inherits.
        LATERAL (
          SELECT inhrelid
          FROM pg_inherits
          WHERE inhparent = relation
          OFFSET 0) below)
    SELECT relation::regclass
    FROM family;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.total_bytes(target regclass) RETURNS numeric
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN (
    SELECT coalesce(sum(CASE
      WHEN pgpartition.is_distributed(member) THEN pgpartition.shard_bytes(member, true)
      ELSE pg_total_relation_size(member)
    END), 0)
    FROM pgpartition.family(target) member);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.heap_bytes(target regclass) RETURNS numeric
LANGUAGE plpgsql AS $$
BEGIN
  RETURN (
    SELECT coalesce(sum(CASE
      WHEN pgpartition.is_distributed(member) THEN pgpartition.shard_bytes(member, false)
      ELSE pg_relation_size(member)
    END), 0)
    FROM pgpartition.family(target) member);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.is_readable(target regclass) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT has_table_privilege(target, 'SELECT') AND NOT row_security_active(target)
$$;

CREATE OR REPLACE FUNCTION pgpartition.has_column(target regclass, column_name text) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT EXISTS (
      SELECT
      FROM pg_attribute
      WHERE attrelid = target AND attname = column_name::name));
END $$;

-- The columns that an INSERT may set.
CREATE OR REPLACE FUNCTION pgpartition.column_list(target regclass) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT string_agg(quote_ident(attname), ', ' ORDER BY attnum)
  FROM pg_attribute
  WHERE attrelid = target
    AND attnum > 0
    AND NOT attisdropped
    AND attgenerated = ''
$$;

CREATE OR REPLACE FUNCTION pgpartition.column_fingerprint(source regclass) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
\i column-fingerprint.sql
$$;

-- From and to a table. pg_constraint has no index for the latter, and before PostgreSQL 15 a
-- partitioned table has no triggers to tell by.
CREATE OR REPLACE FUNCTION pgpartition.foreign_key_count(root regclass) RETURNS integer
LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp
SET plan_cache_mode = force_generic_plan
AS $$
BEGIN
  RETURN (
    SELECT count(*) FILTER (WHERE conrelid = root) + count(*) FILTER (WHERE confrelid = root)
    FROM pg_constraint
    WHERE contype = 'f'
      AND conparentid = 0
      AND oid = ANY (ARRAY(
        SELECT objid
        FROM pg_depend
        WHERE (refclassid, refobjid, classid)
            = ('pg_class'::regclass, root, 'pg_constraint'::regclass)
          AND refobjsubid > 0)));
END $$;

-- A constraint's definition, whether or not it has been validated.
CREATE OR REPLACE FUNCTION pgpartition.constraint_text(constraint_id oid) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT regexp_replace(pg_get_constraintdef(constraint_id), ' NOT VALID$', '')
$$;

-- An index's definition with neither its own name nor its table's, for format() to give a table.
CREATE OR REPLACE FUNCTION pgpartition.index_text(index_id oid) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT head || 'ON %s ' || replace(
    substr(
      pg_get_indexdef(index_id),
      1 + length(format(
        '%s%I ON %s%s ',
        head, relname, CASE relkind WHEN 'I' THEN 'ONLY ' END, indrelid::regclass))),
    '%', '%%')
  FROM pg_index
  JOIN pg_class ON oid = indexrelid,
    format('CREATE %sINDEX ', CASE WHEN indisunique THEN 'UNIQUE ' END) head
  WHERE indexrelid = index_id
$$;
