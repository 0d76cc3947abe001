-- A table and the partitions below it. Unlike pg_partition_tree, this locks none of them.
CREATE OR REPLACE FUNCTION pgpartition.family(root regclass) RETURNS SETOF regclass
LANGUAGE plpgsql STABLE ROWS 10 SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  RETURN QUERY WITH RECURSIVE family (relation) AS (
    SELECT root::oid UNION ALL SELECT inhrelid FROM family, LATERAL (SELECT inhrelid FROM pg_inherits WHERE inhparent = relation OFFSET 0) below)
  SELECT relation::regclass FROM family;
END $$;

-- From and to a table. pg_constraint has no index for the latter, and before PostgreSQL 15 a
-- partitioned table has no triggers to tell by.
CREATE OR REPLACE FUNCTION pgpartition.foreign_key_count(root regclass) RETURNS integer
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  RETURN (
    SELECT count(*) FILTER (WHERE conrelid = root) + count(*) FILTER (WHERE confrelid = root)
    FROM pg_constraint WHERE contype = 'f' AND conparentid = 0 AND oid = ANY (ARRAY(
      SELECT objid FROM pg_depend WHERE (refclassid, refobjid, classid) = ('pg_class'::regclass, root, 'pg_constraint'::regclass) AND refobjsubid > 0)));
END $$;

-- With this check validated, ATTACH need not read the partition. Below the top level, it has to
-- repeat the bounds of the levels above.
CREATE OR REPLACE FUNCTION pgpartition.add_bound_check(child regclass, parent regclass, predicate text)
RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE pg_catalog.format(
    'ALTER TABLE %s DROP CONSTRAINT IF EXISTS pgpartition_bound, ADD CONSTRAINT pgpartition_bound CHECK (%s) NOT VALID',
    child, pg_catalog.concat_ws(' AND ', pg_catalog.pg_get_partition_constraintdef(parent), '(' || predicate || ')'));
END $$;
