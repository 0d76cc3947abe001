-- Constraints that are added without reading rows under a lock.

-- With this check validated, ATTACH need not read the partition. Below the top level, it has to
-- repeat the bounds of the levels above.
CREATE OR REPLACE FUNCTION pgpartition.add_bound_check(
  child regclass, parent regclass, predicate text)
RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pgpartition.run(pg_catalog.format(
    'ALTER TABLE %1$s DROP CONSTRAINT IF EXISTS pgpartition_bound;
     ALTER TABLE %1$s ADD CONSTRAINT pgpartition_bound CHECK (%2$s) NOT VALID',
    child,
    pg_catalog.concat_ws(
      ' AND ', pg_catalog.pg_get_partition_constraintdef(parent), '(' || predicate || ')')));
END $$;

-- Adds a foreign key to each partition that lacks it, enforced from now on and not yet validated.
CREATE OR REPLACE FUNCTION pgpartition.stage_foreign_key(
  target regclass, key_name text, definition text)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pgpartition.run_all(ARRAY(
    SELECT format('ALTER TABLE %s ADD CONSTRAINT %I %s NOT VALID', leaf, key_name, definition)
    FROM pgpartition.family(target) leaf
    JOIN pg_class leaf_class ON leaf_class.oid = leaf
    WHERE leaf_class.relkind = 'r'
      AND NOT EXISTS (
        SELECT FROM pg_constraint existing
        WHERE existing.conrelid = leaf
          AND existing.contype = 'f'
          AND (existing.conname = key_name
            OR pgpartition.constraint_text(existing.oid) = definition))));
END $$;
