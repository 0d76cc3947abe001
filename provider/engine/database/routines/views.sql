-- This file's name sorts last, because a view needs its functions to exist.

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

-- The lowest and highest bound of the top level, if that is cut into time or integer ranges.
CREATE OR REPLACE FUNCTION pgpartition.outer_bounds(m pgpartition.managed_table, OUT lowest text, OUT highest text)
LANGUAGE sql SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' SET datestyle = 'ISO, YMD' AS $$
  SELECT btrim(substring((ranges[1]).bound FROM 'FROM \((.*)\) TO'), ''''),
         btrim(substring((ranges[cardinality(ranges)]).bound FROM ' TO \((.*)\)'), '''')
    FROM pgpartition.attached(pgpartition.level_at(m, pgpartition.relation_of(m), NULL, NULL)) ranges
$$;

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
