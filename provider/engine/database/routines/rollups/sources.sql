-- The partitions that hold a rollup's rows, detached ones included, and what has changed in them.

CREATE OR REPLACE FUNCTION pgpartition.rollups_of(root regclass) RETURNS SETOF pgpartition.rollup
LANGUAGE sql STABLE AS $$
  SELECT rollup_row.*
  FROM pgpartition.rollup rollup_row
  JOIN pgpartition.managed_table managed ON managed.id = rollup_row.table_id
  WHERE pgpartition.relation_of(managed) = root
  ORDER BY rollup_row.id
$$;

CREATE OR REPLACE FUNCTION pgpartition.rollup_sources(rollup_row pgpartition.rollup)
RETURNS pgpartition.rollup_source[]
LANGUAGE sql
SET search_path = pg_catalog, pg_temp
SET timezone = 'UTC'
SET datestyle = 'ISO, YMD'
AS $$
  SELECT ARRAY(
    SELECT ROW(
      member.relation,
      named.level,
      CASE WHEN told.apart THEN named.level ELSE '' END,
      CASE WHEN told.apart THEN pg_get_partition_constraintdef(level_row.relation) END,
      numrange(member.low, member.high),
      level_row.key_column,
      level_row.key_type,
      EXISTS (
        SELECT
        FROM pgpartition.expired_partition held
        WHERE held.relation = member.relation
          AND member.state = 'detached'
          AND NOT held.restoring
          AND coalesce(managed.policy->>'action', 'detach') = 'detach'
          AND held.expired_at + coalesce(
            greatest(
              pgpartition.interval_of(managed.policy->'grace'),
              pgpartition.interval_of(managed.policy->'undoWindow')),
            '0') <= now()),
      level_row.key_expression
    )::pgpartition.rollup_source
    FROM pgpartition.managed_table managed,
      unnest(pgpartition.levels_of(managed)) level_row,
      LATERAL (
        SELECT CASE level_row.depth WHEN 0 THEN '' ELSE level_row.relation::text END
      ) named (level),
      LATERAL (
        SELECT coalesce(bool_and(rollup_row.spec->'groupBy' ? ancestor_key.attname), false)
        FROM pg_partition_ancestors(level_row.relation)
        JOIN pg_partitioned_table ON partrelid = relid AND relid <> level_row.relation
        JOIN pg_attribute ancestor_key
          ON ancestor_key.attrelid = relid AND ancestor_key.attnum = ANY (partattrs::int2[])
      ) told (apart),
      LATERAL (
        SELECT *
        FROM unnest(level_row.ranges) own
        WHERE own.state <> 'gone'
        UNION ALL
        SELECT below.*
        FROM unnest(level_row.ranges) own
        JOIN pgpartition.expired_partition held
          ON held.table_id = managed.id
          AND held.parent IN (SELECT pgpartition.family(own.relation)),
        pgpartition.parse_bound(
          held.key_type, held.bound, held.relation, pgpartition.state_of(held)) below
        WHERE below.state = 'detached' AND held.key_type = level_row.key_type
      ) member
    WHERE managed.id = rollup_row.table_id
      AND level_row.key_type IS NOT NULL
      AND level_row.reach = '{}'
    ORDER BY member.low, member.relation::oid)
$$;

-- Changes when the rows do, and is NULL for a partition that has never had any. The statistics lag
-- by a few seconds, and spare the application a trigger.
CREATE OR REPLACE FUNCTION pgpartition.change_signature(source regclass) RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  signature text;
BEGIN
  IF pgpartition.heap_bytes(source) BETWEEN 1 AND 262144 AND pgpartition.is_readable(source) THEN
    EXECUTE format('SELECT concat_ws('' '', count(*), sum(xmin::text::bigint)) FROM %s', source)
    INTO signature;
    RETURN signature;
  END IF;
  RETURN (
    SELECT string_agg(
      concat_ws(
        ' ',
        pg_relation_filenode(oid),
        pg_relation_size(oid),
        pg_stat_get_tuples_inserted(oid)
          + pg_stat_get_tuples_updated(oid)
          + pg_stat_get_tuples_deleted(oid),
        CASE current_setting('track_counts') WHEN 'off' THEN now() END),
      ',' ORDER BY oid)
    FROM pg_class
    WHERE oid IN (SELECT pgpartition.family(source))
      AND (relkind = 'f' OR pg_relation_size(oid) > 0));
END $$;

CREATE OR REPLACE FUNCTION pgpartition.is_behind(
  rollup_row pgpartition.rollup, source_row pgpartition.rollup_source)
RETURNS boolean
LANGUAGE sql AS $$
  SELECT pgpartition.change_signature(source_row.relation) IS DISTINCT FROM seen.signature
    OR coalesce(
      source_row.for_good AND seen.signature IS NOT NULL AND NOT seen.counted @> seen.buckets,
      false)
  -- The empty SELECT gives a row even for a partition that has not been seen yet.
  FROM (SELECT) one
  LEFT JOIN pgpartition.rollup_member seen
    ON (seen.rollup_id, seen.level, seen.span) = (rollup_row.id, source_row.level, source_row.span)
$$;

CREATE OR REPLACE FUNCTION pgpartition.to_roll_up(root regclass) RETURNS SETOF regclass
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT source_row.relation
  FROM pgpartition.rollups_of(root) rollup_row,
    unnest(pgpartition.rollup_sources(rollup_row)) source_row
  WHERE pgpartition.is_behind(rollup_row, source_row)
  GROUP BY source_row.relation, source_row.span
  ORDER BY source_row.span, source_row.relation::oid
$$;
