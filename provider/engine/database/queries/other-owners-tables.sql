-- The managed tables that are left to another owner's runner: those of each stack in which this
-- role owns none. A role that owns no table at all is meant to see them, or to fail on them.
WITH owned AS (
  SELECT managed.id, stack, pg_has_role(relowner, 'USAGE') AS is_ours, relowner
  FROM pgpartition.managed_table managed
  LEFT JOIN pg_class ON pg_class.oid = managed.relation
)
SELECT id, stack, relowner AS owner
FROM owned
WHERE is_ours IS NOT TRUE
  AND EXISTS (SELECT FROM owned WHERE is_ours)
  AND coalesce(
    stack IN (
      SELECT stack
      FROM owned
      WHERE stack IS NOT NULL
      GROUP BY stack
      HAVING NOT bool_or(is_ours)),
    NOT is_ours)
