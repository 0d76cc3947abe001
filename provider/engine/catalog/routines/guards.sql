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

CREATE OR REPLACE FUNCTION pgpartition.assert_empty(target regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET row_security = off AS $$
DECLARE
  leaf regclass;
  has_rows boolean;
BEGIN
  FOR leaf IN
    SELECT relation FROM pgpartition.family(target) relation JOIN pg_class c ON c.oid = relation
     WHERE c.relkind = 'f' OR pg_relation_size(relation) > 0
  LOOP
    -- Rows that row security may be hiding count as rows.
    has_rows := row_security_active(leaf);
    IF NOT has_rows THEN
      EXECUTE format('SELECT EXISTS (SELECT FROM %s)', leaf) INTO has_rows;
    END IF;
    IF has_rows THEN
      RAISE '% has rows, so it was not dropped', target
        USING ERRCODE = 'PP002', HINT = 'Move or delete the rows, then run the command again.';
    END IF;
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.assert_detached(target regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF EXISTS (SELECT FROM pg_inherits WHERE inhrelid = target) THEN
    RAISE '% has been attached again, so it was not dropped', target
      USING ERRCODE = 'PP002', HINT = 'Run the command again.';
  END IF;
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
