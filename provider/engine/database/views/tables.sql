CREATE OR REPLACE VIEW pgpartition.tables AS
SELECT m.schema_name, m.table_name, m.stack, sizes.*, bounds.lowest AS lowest_bound, bounds.highest AS highest_bound,
       m.maintained_at, m.analyzed_at
  FROM pgpartition.managed_table m, pgpartition.outer_bounds(m) bounds,
       LATERAL (SELECT count(*) FILTER (WHERE attached AND is_leaf) AS partitions,
                       count(*) FILTER (WHERE NOT attached) AS detached_partitions,
                       sum(estimated_rows) FILTER (WHERE attached)::bigint AS estimated_rows,
                       coalesce(sum(total_bytes) FILTER (WHERE attached AND is_leaf), 0)::bigint AS total_bytes,
                       avg(total_bytes) FILTER (WHERE attached AND is_leaf)::bigint AS average_bytes,
                       coalesce(sum(total_bytes) FILTER (WHERE NOT attached), 0)::bigint AS detached_bytes
                  FROM pgpartition.partitions p WHERE (p.schema_name, p.table_name) = (m.schema_name, m.table_name)) sizes
 WHERE pgpartition.is_managed(m);
