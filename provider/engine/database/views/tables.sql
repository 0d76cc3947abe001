CREATE OR REPLACE VIEW pgpartition.tables AS
SELECT
  managed.schema_name,
  managed.table_name,
  managed.stack,
  sizes.*,
  bounds.lowest AS lowest_bound,
  bounds.highest AS highest_bound,
  managed.maintained_at,
  managed.analyzed_at
FROM pgpartition.managed_table managed,
  pgpartition.outer_bounds(managed) bounds,
  LATERAL (
    SELECT
      count(*) FILTER (WHERE attached AND is_leaf) AS partitions,
      count(*) FILTER (WHERE NOT attached) AS detached_partitions,
      sum(estimated_rows) FILTER (WHERE attached)::bigint AS estimated_rows,
      coalesce(sum(total_bytes) FILTER (WHERE attached AND is_leaf), 0)::bigint AS total_bytes,
      avg(total_bytes) FILTER (WHERE attached AND is_leaf)::bigint AS average_bytes,
      coalesce(sum(total_bytes) FILTER (WHERE NOT attached), 0)::bigint AS detached_bytes
    FROM pgpartition.partitions listed
    WHERE (listed.schema_name, listed.table_name) = (managed.schema_name, managed.table_name)
  ) sizes
WHERE pgpartition.is_managed(managed);
