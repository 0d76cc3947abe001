-- The partitions that hold a rollup's rows, detached ones included, and what has changed in them.

CREATE OR REPLACE FUNCTION pgpartition.rollups_of(root regclass) RETURNS SETOF pgpartition.rollup
LANGUAGE sql STABLE AS $$
  SELECT r.* FROM pgpartition.rollup r JOIN pgpartition.managed_table m ON m.id = r.table_id
  WHERE pgpartition.relation_of(m) = root ORDER BY r.id
$$;

CREATE OR REPLACE FUNCTION pgpartition.rollup_sources(r pgpartition.rollup) RETURNS pgpartition.rollup_source[]
LANGUAGE sql SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' SET datestyle = 'ISO, YMD' AS $$
  SELECT ARRAY(
    SELECT ROW(member.relation, named.level, CASE WHEN told.apart THEN named.level ELSE '' END,
      CASE WHEN told.apart THEN pg_get_partition_constraintdef(lv.relation) END,
      numrange(member.low, member.high), lv.key_column, lv.key_type,
      EXISTS (SELECT FROM pgpartition.expired_partition e
              WHERE e.relation = member.relation AND member.state = 'detached' AND NOT e.restoring AND coalesce(m.policy->>'action', 'detach') = 'detach'
                AND e.expired_at + coalesce(greatest(pgpartition.interval_of(m.policy->'grace'), pgpartition.interval_of(m.policy->'undoWindow')), '0') <= now())
      )::pgpartition.rollup_source
    FROM pgpartition.managed_table m, unnest(pgpartition.levels_of(m)) lv,
      LATERAL (SELECT CASE lv.depth WHEN 0 THEN '' ELSE lv.relation::text END) named (level),
      LATERAL (SELECT coalesce(bool_and(r.spec->'groupBy' ? a.attname), false)
               FROM pg_partition_ancestors(lv.relation) JOIN pg_partitioned_table ON partrelid = relid AND relid <> lv.relation
               JOIN pg_attribute a ON a.attrelid = relid AND a.attnum = ANY (partattrs::int2[])) told (apart),
      LATERAL (
        SELECT * FROM unnest(lv.ranges) own WHERE own.state <> 'gone'
        UNION ALL
        SELECT below.* FROM unnest(lv.ranges) own JOIN pgpartition.expired_partition e
          ON e.table_id = m.id AND e.parent IN (SELECT pgpartition.family(own.relation)),
          pgpartition.parse_bound(e.key_type, e.bound, e.relation, pgpartition.state_of(e)) below
        WHERE below.state = 'detached' AND e.key_type = lv.key_type) member
    WHERE m.id = r.table_id AND lv.key_type IS NOT NULL AND lv.reach = '{}'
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
    EXECUTE format('SELECT concat_ws('' '', count(*), sum(xmin::text::bigint)) FROM %s', source) INTO signature;
    RETURN signature;
  END IF;
  RETURN (
    SELECT string_agg(concat_ws(' ', pg_relation_filenode(oid), pg_relation_size(oid),
      pg_stat_get_tuples_inserted(oid) + pg_stat_get_tuples_updated(oid) + pg_stat_get_tuples_deleted(oid),
      CASE current_setting('track_counts') WHEN 'off' THEN now() END), ',' ORDER BY oid)
    FROM pg_class WHERE oid IN (SELECT pgpartition.family(source)) AND (relkind = 'f' OR pg_relation_size(oid) > 0));
END $$;

CREATE OR REPLACE FUNCTION pgpartition.is_behind(r pgpartition.rollup, s pgpartition.rollup_source) RETURNS boolean
LANGUAGE sql AS $$
  SELECT pgpartition.change_signature(s.relation) IS DISTINCT FROM seen.signature
    OR coalesce(s.for_good AND seen.signature IS NOT NULL AND NOT seen.counted @> seen.buckets, false)
  FROM (SELECT) one LEFT JOIN pgpartition.rollup_member seen ON (seen.rollup_id, seen.level, seen.span) = (r.id, s.level, s.span)
$$;

CREATE OR REPLACE FUNCTION pgpartition.to_roll_up(root regclass) RETURNS SETOF regclass
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT s.relation FROM pgpartition.rollups_of(root) r, unnest(pgpartition.rollup_sources(r)) s
  WHERE pgpartition.is_behind(r, s) GROUP BY s.relation, s.span ORDER BY s.span, s.relation::oid
$$;
