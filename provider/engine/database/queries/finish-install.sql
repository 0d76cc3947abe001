-- Whoever may write here can run SQL as the maintenance role, so default privileges count for
-- nothing. What was there before keeps its grants.
DO $$
DECLARE
  older oid[] := current_setting('pgpartition.older_objects');
  -- Owners who share the database share the role that owns the schema. Whoever runs an upgrade,
  -- what it adds goes with the rest.
  catalog_owner regrole := (
    SELECT CASE
      WHEN pg_class.oid = ANY (older) THEN relowner
      WHEN pgpartition.may_give_to(nspowner) THEN nspowner
      ELSE relowner
    END
    FROM pg_class
    JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE pg_class.oid = 'pgpartition.managed_table'::regclass);
BEGIN
  PERFORM pgpartition.run_all(ARRAY(
    WITH added (kind, name, owner, acl) AS (
      SELECT
        CASE relkind WHEN 'S' THEN 'SEQUENCE' WHEN 'c' THEN 'TYPE' ELSE 'TABLE' END,
        oid::regclass::text, relowner, relacl
      FROM pg_class
      WHERE relnamespace = 'pgpartition'::regnamespace
        AND relkind IN ('r', 'v', 'S', 'c')
        AND oid <> ALL (older)
      UNION ALL
      SELECT
        'ROUTINE', oid::regprocedure::text, proowner, coalesce(proacl, acldefault('f', proowner))
      FROM pg_proc
      WHERE pronamespace = 'pgpartition'::regnamespace AND oid <> ALL (older)
      UNION ALL
      SELECT 'SCHEMA', nspname, nspowner, nspacl
      FROM pg_namespace
      WHERE nspname = 'pgpartition' AND current_setting('pgpartition.schema_is_new', true) = 'on'
    )
    SELECT format(
      'REVOKE ALL ON %s %s FROM %s',
      kind, string_agg(DISTINCT name, ', '), pgpartition.grantee_name(grantee))
    FROM added, aclexplode(acl)
    WHERE grantee <> owner
    GROUP BY kind, grantee
    UNION ALL
    -- A sequence goes with its table.
    SELECT format('ALTER %s %s OWNER TO %s', kind, name, catalog_owner)
    FROM added
    WHERE owner <> catalog_owner AND kind <> 'SEQUENCE'));
END $$
