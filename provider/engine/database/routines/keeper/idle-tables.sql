-- Empty unless the partitions are plain, leave no gap, and have no more than an empty default beside them.
CREATE OR REPLACE FUNCTION pgpartition.unbroken_cover(parent oid, key_type text, OUT low numeric, OUT first_high numeric, OUT high numeric)
LANGUAGE plpgsql AS $$
DECLARE
  lows text[];
  highs text[];
  first text[];
  last text[];
BEGIN
  SELECT array_agg(btrim(substr(split_part(bound, ') TO (', 1), 18), '''')) FILTER (WHERE bound <> 'DEFAULT'),
    array_agg(btrim(split_part(bound, ') TO (', 2), ''')')) FILTER (WHERE bound <> 'DEFAULT')
  INTO lows, highs
  FROM pg_inherits, LATERAL (SELECT relkind, pg_get_expr(relpartbound, 0) FROM pg_class WHERE oid = inhrelid OFFSET 0) c (relkind, bound)
  WHERE inhparent = parent
  HAVING bool_and(relkind = 'r' AND NOT inhdetachpending AND CASE bound WHEN 'DEFAULT' THEN pg_relation_size(inhrelid) = 0 ELSE true END);
  -- With no gap, each inner edge is both a low and a high, so only the outer ones need parsing.
  SELECT ARRAY(SELECT unnest(lows) EXCEPT SELECT unnest(highs)), ARRAY(SELECT unnest(highs) EXCEPT SELECT unnest(lows)) INTO first, last;
  IF cardinality(first) = 1 THEN
    first := first || highs[array_position(lows, first[1])];
    SELECT keys[1], keys[2], keys[3] INTO low, first_high, high
    FROM (SELECT ARRAY(SELECT pgpartition.parse_key(key_type, edge) FROM unnest(first || last) edge) OFFSET 0) parsed (keys);
  END IF;
END $$;

-- Of these tables, those that surely have nothing due, found for all of them at once. It knows only
-- the commonest kind: one time level, kept by age. Any other, and any doubt, is left to a planner.
CREATE OR REPLACE FUNCTION pgpartition.settled_tables(ids integer[], moment timestamptz) RETURNS integer[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' SET datestyle = 'ISO, YMD' SET jit = off
SET lock_timeout = '100ms' SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  now numeric := pgpartition.key_of(coalesce(moment, clock_timestamp()) AT TIME ZONE 'UTC');
  unusual oid[] := ARRAY(
    SELECT pg_partition_root(conrelid) FROM pg_constraint WHERE conname IN ('pgpartition_fence', 'pgpartition_bound')
    UNION SELECT pg_partition_root(srrelid) FROM pg_subscription_rel);
  t record;
  cover record;
  grid jsonb;
  present numeric;
  horizon numeric;
  start numeric;
  cutoff numeric;
  found_ids integer[] := '{}';
  roots oid[] := '{}';
BEGIN
  FOR t IN
    SELECT m.id, c.oid, layout, layout->>'timeZone' AS zone, m.policy#>'{keep,duration}' AS keep, c.key_type, l.covered_from, l.covered_until, l.expired_until,
      m.id IN (SELECT table_id FROM pgpartition.expired_partition) AS has_detached
    FROM unnest(ids) asked (id), LATERAL (SELECT * FROM pgpartition.managed_table own WHERE own.id = asked.id OFFSET 0) m
    LEFT JOIN pgpartition.level l ON (l.table_id, l.relation) = (m.id, m.relation),
      LATERAL (SELECT m.spec->'layout' OFFSET 0) declared (layout),
      LATERAL (
        -- A key that holds the reading of a zone's clocks may have to reach past their next jump.
        SELECT pg_class.oid, partdefid, coalesce(layout->>'encoding', CASE atttypid WHEN 'timestamptz'::regtype THEN 'timestamptz' WHEN 'date'::regtype THEN 'date'
          WHEN 'timestamp'::regtype THEN CASE WHEN layout#>'{interval,milliseconds}' = '0' OR layout->>'timeZone' = 'UTC' THEN 'timestamp' END END) AS key_type
        FROM pg_class JOIN pg_partitioned_table ON partrelid = oid AND partstrat = 'r' AND partnatts = 1
        JOIN pg_attribute ON (attrelid, attnum, attname) = (oid, partattrs[0], (layout->>'column')::name)
        WHERE oid = m.relation AND relname = m.table_name::name AND relnamespace = to_regnamespace(quote_ident(m.schema_name)) OFFSET 0) c
    WHERE layout->>'type' = 'time' AND NOT layout ?| '{subpartitionBy,targetSize}' AND NOT m.relayout
      AND (m.spec->'defaultPartition')::boolean = (c.partdefid <> 0) AND array_position(unusual, c.oid) IS NULL
      AND (m.policy IS NULL OR m.policy#>>'{keep,type}' = 'time' AND m.policy->'tiers' = '[]' AND NOT m.policy ?| '{keepPartitions,maxBytes}')
      AND m.id NOT IN (SELECT table_id FROM pgpartition.rollup UNION ALL SELECT table_id FROM pgpartition.move
                       UNION ALL SELECT table_id FROM pgpartition.remote_table UNION ALL SELECT table_id FROM pgpartition.conversion
                       UNION ALL SELECT table_id FROM pgpartition.kept_table)
      AND NOT EXISTS (
        SELECT FROM pgpartition.managed_table own JOIN pgpartition.expired_partition e ON e.table_id = own.id
        WHERE own.id = m.id AND (e.restoring OR NOT e.inert OR pgpartition.state_of(e) <> 'detached' OR e.schema_name <> own.policy#>>'{archive,schema}'
          OR pgpartition.key_of(pgpartition.drop_time(own, e) AT TIME ZONE 'UTC') <= now) OFFSET 0)
  LOOP
    CONTINUE WHEN t.key_type IS NULL;
    grid := t.layout->'interval' || jsonb_build_object('zone', CASE WHEN t.key_type IN ('date', 'timestamp') THEN 'UTC' ELSE t.zone END);
    start := pgpartition.key_of_moment(t.layout->>'start', t.key_type, t.zone);
    present := greatest(pgpartition.key_at(now, t.key_type, t.zone), start);
    horizon := pgpartition.horizon_from(grid, present, t.layout->'premake');
    CONTINUE WHEN horizon > t.covered_until;
    SELECT * INTO cover FROM pgpartition.unbroken_cover(t.oid, t.key_type);
    CONTINUE WHEN cover.high IS NULL OR horizon > cover.high;
    cutoff := CASE WHEN t.keep IS NOT NULL THEN pgpartition.key_at(pgpartition.shift(now, t.keep, -1, t.zone), t.key_type, t.zone) END;
    CONTINUE WHEN cover.first_high <= cutoff;
    CONTINUE WHEN t.has_detached AND EXISTS (
      SELECT FROM pgpartition.managed_table own JOIN pgpartition.expired_partition e ON e.table_id = own.id
      WHERE own.id = t.id AND pgpartition.is_reversible(own, e)
        AND (e.parent <> t.oid OR upper(pgpartition.span_of(t.key_type, e.bound)) > cutoff));
    start := greatest(coalesce(start, least(present, t.covered_from)), t.expired_until, cutoff);
    CONTINUE WHEN cover.low > (pgpartition.cell_at(grid, start)).low AND cover.low IS DISTINCT FROM t.expired_until;
    found_ids := found_ids || t.id;
    roots := roots || t.oid;
  END LOOP;
  RETURN ARRAY(SELECT id FROM unnest(found_ids, roots) tables (id, root) WHERE root NOT IN (SELECT pgpartition.inheritance_suspects(roots, roots)));
EXCEPTION WHEN OTHERS THEN
  -- The planners find out which table is at fault, and serve the rest.
  RETURN '{}';
END $$;
