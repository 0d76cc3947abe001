CREATE OR REPLACE VIEW pgpartition.partitions AS
SELECT
  managed.schema_name,
  managed.table_name,
  member_schema.nspname::text AS partition_schema,
  member_class.relname::text AS partition_name,
  member.parent,
  member.bound,
  member.attached,
  member_class.relkind <> 'p' AS is_leaf,
  CASE
    WHEN member_class.relkind = 'p' THEN NULL
    WHEN pgpartition.is_distributed(member_class.oid) THEN pgpartition.shard_rows(member_class.oid)
    WHEN member_class.reltuples >= 0::real THEN member_class.reltuples::bigint
  END AS estimated_rows,
  pgpartition.total_bytes(member_class.oid)::bigint AS total_bytes
FROM pgpartition.managed_table managed,
  LATERAL (
    SELECT inhrelid, inhparent::regclass, pg_get_expr(relpartbound, 0), true
    FROM pgpartition.family(pgpartition.relation_of(managed)) above
    JOIN pg_inherits ON inhparent = above::oid
    JOIN pg_class ON oid = inhrelid
    UNION ALL
    SELECT held.relation::oid, held.parent, held.bound, false
    FROM pgpartition.expired_partition held
    WHERE held.table_id = managed.id AND pgpartition.state_of(held) = 'detached'
  ) member (relation, parent, bound, attached)
JOIN pg_class member_class ON member_class.oid = member.relation
JOIN pg_namespace member_schema ON member_schema.oid = member_class.relnamespace
WHERE pgpartition.is_managed(managed);
