-- Most passes find nothing to do, and reading each bound of each table is what would take the time.
-- For a plain time table, this asks the rules about a summary of the bounds instead, for the engine
-- and the keeper alike. idle-spells.sql serves all other tables.

-- The oldest partition's range, and all the others as one. NULL unless the partitions are plain,
-- leave no gap, and have no more than an empty default beside them.
CREATE OR REPLACE FUNCTION pgpartition.unbroken_cover(parent oid, key_type text)
RETURNS pgpartition.key_range[]
LANGUAGE plpgsql AS $$
DECLARE
  lows text[];
  highs text[];
  first text[];
  last text[];
  seam numeric;
BEGIN
  SELECT array_agg(substr(split_part(bound, ') TO (', 1), 18) || ')')
      FILTER (WHERE bound <> 'DEFAULT'),
    array_agg(split_part(bound, ') TO (', 2)) FILTER (WHERE bound <> 'DEFAULT')
  INTO lows, highs
  FROM pg_inherits,
    LATERAL (SELECT relkind, pg_get_expr(relpartbound, 0)
             FROM pg_class
             WHERE oid = inhrelid
             OFFSET 0) child (relkind, bound)
  WHERE inhparent = parent
  HAVING bool_and(
    relkind = 'r'
    AND NOT inhdetachpending
    AND CASE
      WHEN bound <> 'DEFAULT' THEN true
      WHEN pgpartition.has_citus() THEN pgpartition.heap_bytes(inhrelid) = 0
      ELSE pg_relation_size(inhrelid) = 0
    END);
  -- With no gap, each inner edge is both a low and a high, so only the outer ones need parsing.
  SELECT ARRAY(SELECT unnest(lows) EXCEPT SELECT unnest(highs)),
    ARRAY(SELECT unnest(highs) EXCEPT SELECT unnest(lows))
  INTO first, last;
  IF cardinality(first) <> 1 THEN
    RETURN NULL;
  END IF;
  seam := pgpartition.parse_key(key_type, btrim(highs[array_position(lows, first[1])], ''')'));
  RETURN ARRAY[
    ROW(pgpartition.parse_key(key_type, btrim(first[1], ''')')), seam, NULL, 'attached', NULL),
    ROW(seam, pgpartition.parse_key(key_type, btrim(last[1], ''')')), NULL, 'attached', NULL)
  ]::pgpartition.key_range[];
END $$;

-- Of these tables, those that have one time level and whose upkeep is nothing but the rules of what
-- is due and what expires. Their levels lack `ranges`.
CREATE OR REPLACE FUNCTION pgpartition.plain_tables(ids integer[])
RETURNS TABLE (managed pgpartition.managed_table, level pgpartition.keeper_level, has_held boolean)
LANGUAGE plpgsql STABLE AS $$
DECLARE
  unusual oid[] := ARRAY(
    SELECT pg_partition_root(conrelid)
    FROM pg_constraint
    WHERE conname IN ('pgpartition_fence', 'pgpartition_bound')
      OR conname LIKE 'pgpartition\_range\_%'
    UNION
    SELECT pg_partition_root(srrelid) FROM pg_subscription_rel);
BEGIN
  RETURN QUERY
  SELECT stored.whole,
    ROW(stored.relation, 0, layout, attname, key_type, NULL, nullif(partdefid, 0), '{}', '{}',
        level_row, NULL)::pgpartition.keeper_level,
    stored.id IN (SELECT table_id FROM pgpartition.expired_partition)
  FROM unnest(ids) asked (id),
    LATERAL (SELECT own AS whole, own.*, own.spec->'layout' AS layout
             FROM pgpartition.managed_table own
             WHERE own.id = asked.id
             OFFSET 0) stored
    LEFT JOIN pgpartition.level level_row
      ON (level_row.table_id, level_row.relation) = (stored.id, stored.relation),
    LATERAL (SELECT partdefid, attname,
               coalesce(layout->>'encoding', pgpartition.key_type_of(atttypid)) AS key_type
             FROM pg_class
             JOIN pg_partitioned_table ON (partrelid, partstrat, partnatts) = (oid, 'r', 1)
             JOIN pg_attribute ON (attrelid, attnum) = (oid, partattrs[0])
             WHERE oid = stored.relation
               AND relname = stored.table_name::name
               AND relnamespace = to_regnamespace(quote_ident(stored.schema_name))
               AND attname = (layout->>'column')::name
             OFFSET 0) actual
  WHERE layout->>'type' = 'time'
    AND NOT layout ?| '{subpartitionBy,targetSize}'
    AND key_type IS NOT NULL
    AND NOT pgpartition.is_integer(key_type)
    AND NOT stored.relayout
    AND NOT stored.spec ? 'reshapeHistory'
    AND (stored.spec->'defaultPartition')::boolean = (partdefid <> 0)
    AND array_position(unusual, stored.relation::oid) IS NULL
    AND (stored.policy IS NULL
      OR stored.policy->'tiers' = '[]'
        AND NOT pgpartition.needs_each_range(stored.policy)
        -- An argument that is not listed here may call for a step that the rules know nothing of.
        AND stored.policy - '{keep, holds, overrides, action, grace, undoWindow, archive, tiers,
                              lockTimeoutMs, retryTimeoutMs}'::text[] = '{}')
    AND stored.id NOT IN (
      SELECT table_id FROM pgpartition.rollup WHERE holder IS NOT NULL
      UNION ALL SELECT table_id FROM pgpartition.source_watch
      UNION ALL SELECT table_id FROM pgpartition.move
      UNION ALL SELECT table_id FROM pgpartition.rewrite
      UNION ALL SELECT table_id FROM pgpartition.remote_table
      UNION ALL SELECT table_id FROM pgpartition.conversion
      UNION ALL SELECT table_id FROM pgpartition.kept_table);
END $$;

-- Whether any detached table of a plain one has a step coming, or may have to come back.
CREATE OR REPLACE FUNCTION pgpartition.held_tables_need_work(
  managed pgpartition.managed_table, level pgpartition.keeper_level, cutoff numeric,
  holds nummultirange, moment timestamptz)
RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  RETURN EXISTS (
    SELECT FROM pgpartition.expired_partition held
    WHERE table_id = managed.id
      AND (restoring
        OR NOT inert
        OR pgpartition.state_of(held) <> 'detached'
        OR schema_name <> managed.policy#>>'{archive,schema}'
        OR pgpartition.may_drop(managed, held, moment)
        OR pgpartition.is_reversible(managed, held)
          AND (parent <> level.relation
            OR NOT pgpartition.is_expired(
              pgpartition.span_of(level.key_type, bound), cutoff, holds))));
END $$;

-- Of these tables, those that surely have nothing to do. Any doubt is left to a planner.
CREATE OR REPLACE FUNCTION pgpartition.idle_tables(
  ids integer[], moment timestamptz, for_client boolean DEFAULT false)
RETURNS integer[]
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET timezone = 'UTC'
SET datestyle = 'ISO, YMD'
SET jit = off
SET lock_timeout = '100ms'
SET plan_cache_mode = force_generic_plan
AS $$
DECLARE
  instant timestamptz := coalesce(moment, clock_timestamp());
  now numeric := pgpartition.key_of(instant AT TIME ZONE 'UTC');
  candidate record;
  managed pgpartition.managed_table;
  level pgpartition.keeper_level;
  ahead record;
  retention record;
  origin numeric;
  idle_ids integer[];
  roots oid[];
BEGIN
  idle_ids := pgpartition.still_idle(ids, instant, for_client);
  FOR candidate IN SELECT * FROM pgpartition.plain_tables(ids) LOOP
    managed := candidate.managed;
    level := candidate.level;
    ahead := pgpartition.look_ahead(managed, level, now);
    CONTINUE WHEN ahead.horizon > (level.state).covered_until;
    level.ranges := pgpartition.unbroken_cover(level.relation, level.key_type);
    CONTINUE WHEN level.ranges IS NULL;
    retention := pgpartition.retention_of(managed, level, ARRAY[level], now);
    -- Holds are left out: one on the oldest partition says nothing of the next.
    CONTINUE WHEN pgpartition.is_expired(
      numrange((level.ranges[1]).low, (level.ranges[1]).high), retention.cutoff, '{}');
    origin := pgpartition.origin_of(level, ahead.grid, ahead.start, ahead.present);
    CONTINUE WHEN '{}' <> pgpartition.due_ranges(
      level, ahead.grid, origin, ahead.present, ahead.horizon, retention.cutoff, retention.holds);
    CONTINUE WHEN candidate.has_held AND pgpartition.held_tables_need_work(
      managed, level, retention.cutoff, retention.holds, instant);
    idle_ids := idle_ids || managed.id;
  END LOOP;

  SELECT array_agg(id), array_agg(relation::oid) INTO idle_ids, roots
  FROM pgpartition.managed_table
  WHERE id = ANY (idle_ids);
  RETURN ARRAY(
    SELECT id
    FROM unnest(idle_ids, roots) tables (id, root)
    WHERE root NOT IN (SELECT pgpartition.inheritance_suspects(roots, roots)));
EXCEPTION WHEN OTHERS THEN
  -- The planners find out which table is at fault, and serve the rest.
  RETURN ARRAY[]::integer[];
END $$;

-- Observes those of these tables that are about to be planned, and that are not plain.
CREATE OR REPLACE FUNCTION pgpartition.observe_all(ids integer[], moment timestamptz) RETURNS jsonb
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET plan_cache_mode = force_generic_plan
AS $$
BEGIN
  RETURN (
    SELECT coalesce(jsonb_strip_nulls(jsonb_object_agg(id, pgpartition.observe(own, moment))), '{}')
    FROM pgpartition.managed_table own
    WHERE id IN (SELECT unnest(ids) EXCEPT SELECT (managed).id FROM pgpartition.plain_tables(ids)));
END $$;
