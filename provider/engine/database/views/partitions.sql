CREATE OR REPLACE VIEW pgpartition.partitions AS
SELECT m.schema_name, m.table_name, n.nspname::text AS partition_schema, c.relname::text AS partition_name,
       member.parent, member.bound, member.attached, c.relkind <> 'p' AS is_leaf,
       CASE WHEN c.reltuples >= 0 AND c.relkind <> 'p' THEN c.reltuples::bigint END AS estimated_rows,
       pgpartition.total_bytes(c.oid)::bigint AS total_bytes
  FROM pgpartition.managed_table m,
       LATERAL (SELECT inhrelid, inhparent::regclass, pg_get_expr(relpartbound, 0), true
                  FROM pgpartition.family(pgpartition.relation_of(m)) above
                  JOIN pg_inherits ON inhparent = above JOIN pg_class ON oid = inhrelid
                UNION ALL
                SELECT e.relation, e.parent, e.bound, false FROM pgpartition.expired_partition e
                 WHERE e.table_id = m.id AND pgpartition.state_of(e) = 'detached') member (relation, parent, bound, attached)
  JOIN pg_class c ON c.oid = member.relation JOIN pg_namespace n ON n.oid = c.relnamespace
 WHERE pgpartition.is_managed(m);
