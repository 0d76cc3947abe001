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

-- One that a stack declares goes with the stack's tables, and any other with those of the role that
-- queued it.
CREATE OR REPLACE FUNCTION pgpartition.other_owners_tasks() RETURNS SETOF bigint
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF NOT EXISTS (SELECT FROM pgpartition.other_owners_tables()) THEN
    RETURN;
  END IF;
  RETURN QUERY
    WITH other AS (SELECT * FROM pgpartition.other_owners_tables())
    SELECT task.id
    FROM pgpartition.task
    LEFT JOIN pgpartition.declared_task declared USING (holder)
    WHERE declared.stack IN (SELECT stack FROM other)
      OR queued_by IN (
        SELECT rolname
        FROM pg_roles queuer
        WHERE EXISTS (SELECT FROM other WHERE pg_has_role(queuer.oid, owner, 'MEMBER'))
          AND NOT EXISTS (
            SELECT FROM pgpartition.managed_table
            JOIN pg_class ON pg_class.oid = relation
            WHERE pg_has_role(relowner, 'USAGE') AND pg_has_role(queuer.oid, relowner, 'MEMBER')));
END $$;
