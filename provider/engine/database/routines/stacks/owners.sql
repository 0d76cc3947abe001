-- Owners can share a database, each with a runner of its own.

CREATE OR REPLACE FUNCTION pgpartition.other_owners_tables()
RETURNS TABLE (table_id integer, stack text, owner oid)
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $query$
#variable_conflict use_column
BEGIN
  RETURN QUERY
\i other-owners-tables.sql
;
END $query$;

CREATE OR REPLACE FUNCTION pgpartition.other_owners_stacks() RETURNS SETOF text
LANGUAGE sql STABLE AS $$
  SELECT DISTINCT stack FROM pgpartition.other_owners_tables() WHERE stack IS NOT NULL
$$;

-- One that a stack declares goes with the stack's tables. So does one that another owner has
-- queued: a role with none of this one's tables, and with others or with a share in the catalog.
CREATE OR REPLACE FUNCTION pgpartition.other_owners_tasks() RETURNS SETOF bigint
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  ours oid[] := ARRAY(
    SELECT DISTINCT relowner
    FROM pgpartition.managed_table
    JOIN pg_class ON pg_class.oid = relation
    WHERE pg_has_role(relowner, 'USAGE'));
  others oid[] := ARRAY(
    SELECT owner FROM pgpartition.other_owners_tables()
    UNION
    SELECT relowner FROM pg_class WHERE oid = 'pgpartition.task'::regclass
    EXCEPT
    SELECT unnest(ours));
BEGIN
  IF ours = '{}' OR others = '{}' THEN
    RETURN;
  END IF;
  RETURN QUERY
    SELECT task.id
    FROM pgpartition.task
    LEFT JOIN pgpartition.declared_task declared USING (holder)
    WHERE declared.stack IN (SELECT pgpartition.other_owners_stacks())
      OR queued_by IN (
        SELECT rolname
        FROM pg_roles queuer
        WHERE NOT pg_has_role(queuer.oid, 'USAGE')
          AND (SELECT bool_or(pg_has_role(queuer.oid, other, 'MEMBER')) FROM unnest(others) other)
          AND NOT (SELECT bool_or(pg_has_role(queuer.oid, own, 'MEMBER')) FROM unnest(ours) own));
END $$;
