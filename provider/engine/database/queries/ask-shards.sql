-- Runs the query $2 for each shard of the tables $1, on connections of its own. That query is a
-- format() of the shard's name. A worker that fails gives one row, with `failure`.
WITH errand AS (
  SELECT nodename, nodeport, format(
    'SELECT json_agg(json_build_array(leaf, answer)) FROM (%s) answers (leaf, answer)',
    string_agg(
      format(
        'SELECT %s::bigint, (%s)::text',
        logicalrelid::oid,
        format($2::text, format(
          '%s.%I',
          relnamespace::regnamespace,
          (SELECT parts[cardinality(parts)]
           FROM parse_ident(shard_name(logicalrelid, shardid)) parts)))),
      ' UNION ALL ')) AS command
  FROM pg_dist_shard
  JOIN pg_class ON pg_class.oid = logicalrelid
  JOIN pg_dist_placement USING (shardid)
  JOIN pg_dist_node USING (groupid)
  WHERE logicalrelid = ANY ($1::regclass[]) AND noderole = 'primary' AND isactive
  -- A worker has to lock all that one query names.
  GROUP BY nodename, nodeport, array_position($1::regclass[], logicalrelid) / 20)
SELECT
  (found->>0)::oid AS leaf,
  found->>1 AS answer,
  CASE WHEN NOT success THEN format('%s:%s (%s)', node_name, node_port, result) END AS failure
FROM errand
CROSS JOIN master_run_on_worker(ARRAY[nodename], ARRAY[nodeport], ARRAY[command], false)
LEFT JOIN json_array_elements(CASE WHEN success THEN result::json END) found ON true
