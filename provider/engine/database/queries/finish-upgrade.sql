-- A role that could use all the older tables or routines, as after GRANT ... ON ALL, can use the
-- new ones too.
DO $$
BEGIN
  PERFORM pgpartition.run_all(ARRAY(
    WITH object (kind, name, owner, acl, is_new) AS (
      SELECT
        CASE relkind WHEN 'S' THEN 'SEQUENCE' ELSE 'TABLE' END,
        oid::regclass::text, relowner, relacl,
        oid <> ALL (current_setting('pgpartition.older_objects')::oid[])
      FROM pg_class
      WHERE relnamespace = 'pgpartition'::regnamespace AND (relkind IN ('r', 'S')
          OR relkind = 'v' AND oid <> ALL (current_setting('pgpartition.older_objects')::oid[]))
      UNION ALL
      SELECT
        CASE prokind WHEN 'p' THEN 'PROCEDURE' ELSE 'FUNCTION' END,
        oid::regprocedure::text, proowner, proacl,
        oid <> ALL (current_setting('pgpartition.older_objects')::oid[])
      FROM pg_proc
      WHERE oid = ANY (current_setting('pgpartition.own_routines')::oid[])
    ),
    general_grant AS (
      SELECT kind, grantee, privilege_type
      FROM object, aclexplode(acl)
      WHERE NOT is_new AND grantee <> owner
      GROUP BY kind, grantee, privilege_type
      HAVING count(DISTINCT name) = (
        SELECT count(*)
        FROM object older
        WHERE older.kind = object.kind AND NOT older.is_new)
    )
    SELECT format(
      'GRANT %s ON %s %s TO %s', privilege_type, kind, name, pgpartition.grantee_name(grantee))
    FROM object
    JOIN general_grant USING (kind)
    WHERE is_new));

  PERFORM pgpartition.run_all(statements)
  FROM unnest(ARRAY(SELECT relation::oid FROM pgpartition.given WHERE marks IS NULL)) whole,
    LATERAL (
      SELECT whole
      UNION ALL
      SELECT held.relation
      FROM pgpartition.expired_partition held
      JOIN pgpartition.managed_table managed ON managed.id = held.table_id
      WHERE managed.relation = whole
    ) members (member),
    pgpartition.gaps_between(ARRAY[whole], ARRAY[member], '{}', are_new => true)
  WHERE pgpartition.has_traits(whole) AND topic = 'marks';
  UPDATE pgpartition.given SET marks = '{}' WHERE marks IS NULL;
  -- The first release noted neither which grants a rollup's target was made with, nor its database.
  PERFORM pgpartition.tie_grants(target, relation)
  FROM pgpartition.rollup
  JOIN pgpartition.managed_table managed ON managed.id = table_id
  WHERE NOT EXISTS (SELECT FROM pgpartition.stack);
  PERFORM pgpartition.note_deployment(stack)
  FROM pgpartition.managed_table
  WHERE stack NOT IN (SELECT name FROM pgpartition.stack) AND stack IS NOT NULL
  GROUP BY stack;

  -- A routine that a migration has superseded passes its grants on to the new one of its name.
  PERFORM pgpartition.run_all(ARRAY(
    SELECT format(
      'GRANT EXECUTE ON ROUTINE %s TO %s%s',
      successor.oid::regprocedure,
      pgpartition.grantee_name(grantee),
      CASE WHEN is_grantable THEN ' WITH GRANT OPTION' END)
    FROM pg_proc successor
    JOIN pg_proc predecessor
      ON (predecessor.pronamespace, predecessor.proname)
        = (successor.pronamespace, 'superseded_' || successor.proname),
      aclexplode(predecessor.proacl)
    WHERE successor.pronamespace = 'pgpartition'::regnamespace
      AND grantee <> predecessor.proowner));
END $$;

-- The new rules may find work where the old ones found none.
DELETE FROM pgpartition.idle_spell;
