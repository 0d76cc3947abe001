-- For ask-shards.sql: the planner's estimate of a shard's rows, if it has one.
SELECT CASE
  WHEN reltuples > 0 THEN reltuples::bigint
  WHEN pg_relation_size(oid) = 0 THEN 0
END
FROM pg_class
WHERE oid = to_regclass(%1$L)
