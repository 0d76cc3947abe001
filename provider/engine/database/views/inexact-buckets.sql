CREATE OR REPLACE VIEW pgpartition.inexact_buckets AS
SELECT
  managed.schema_name,
  managed.table_name,
  rollup.target,
  cause,
  pgpartition.timestamp_of(pg_catalog.lower(buckets)) AT TIME ZONE zone AS from_time,
  pgpartition.timestamp_of(pg_catalog.upper(buckets)) AT TIME ZONE zone AS to_time,
  late_rows,
  noted_at
FROM pgpartition.rollup_doubt
JOIN pgpartition.rollup ON rollup.id = rollup_id
JOIN pgpartition.managed_table managed ON managed.id = table_id,
  LATERAL (
    SELECT CASE WHEN (basis->'keyIsWallClock')::boolean THEN basis->>'zone' ELSE 'UTC' END
  ) keys (zone);
