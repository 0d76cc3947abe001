-- The managed tables that are left to another owner's runner: those of each stack in which this
-- role owns none. A role that owns no table at all is meant to see them, or to fail on them. One
-- that has been dropped goes by its schema.
WITH owned AS (
  SELECT
    managed.id, stack, relowner,
    coalesce(pg_has_role(relowner, 'USAGE'), has_schema_privilege(home.oid, 'CREATE')) AS is_ours
  FROM pgpartition.managed_table managed
  LEFT JOIN pg_class ON pg_class.oid = managed.relation
  LEFT JOIN pg_namespace home ON nspname = schema_name::name
)
SELECT id, stack, relowner AS owner
FROM owned
WHERE is_ours IS NOT TRUE
  AND EXISTS (SELECT FROM owned WHERE is_ours AND relowner IS NOT NULL)
  AND coalesce(
    stack IN (
      SELECT stack
      FROM owned
      WHERE stack IS NOT NULL
      GROUP BY stack
      HAVING NOT bool_or(is_ours)),
    NOT is_ours)
