-- A managed table's levels as the system catalogs have them. The twin of tree/level.ts.

-- 'gone' also covers a table that was renamed or attached elsewhere: it is someone else's now.
CREATE OR REPLACE FUNCTION pgpartition.state_of(e pgpartition.expired_partition) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT coalesce((
    SELECT CASE WHEN inhparent IS NULL THEN 'detached' WHEN inhparent = e.parent THEN 'attached' END
      FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace LEFT JOIN pg_inherits ON inhrelid = c.oid AND inhseqno = 1
     WHERE c.oid = e.relation AND (n.nspname, c.relname) = (e.schema_name::name, e.partition_name::name)), 'gone')
$$;

-- `above` is the level that `relation` is a partition of, if any, and `via` its range there.
CREATE OR REPLACE FUNCTION pgpartition.level_at(
  m pgpartition.managed_table, relation regclass, above pgpartition.keeper_level, via pgpartition.key_range,
  with_ranges boolean DEFAULT true)
RETURNS pgpartition.keeper_level
LANGUAGE plpgsql AS $$
DECLARE
  lv pgpartition.keeper_level;
  key record;
BEGIN
  SELECT p.partstrat, p.partnatts, nullif(p.partdefid, 0) AS fallback, a.attname, a.atttypid INTO key
    FROM pg_partitioned_table p LEFT JOIN pg_attribute a ON (a.attrelid, a.attnum) = (p.partrelid, p.partattrs[0])
   WHERE p.partrelid = level_at.relation;
  lv.relation := relation;
  lv.depth := coalesce(above.depth + 1, 0);
  lv.default_partition := key.fallback;
  lv.state := (SELECT l FROM pgpartition.level l WHERE l.table_id = m.id AND l.relation = lv.relation);
  lv.reach := coalesce(above.reach, '{}')
           || CASE WHEN via.low IS NULL THEN '{}' ELSE jsonb_build_object(above.key_column, ARRAY[via.low, via.high]) END;
  lv.labels := coalesce(above.labels, '{}');
  IF EXISTS (SELECT FROM pg_partitioned_table WHERE partrelid = above.relation AND partstrat = 'l') THEN
    lv.labels := ARRAY[(SELECT relname::text FROM pg_class WHERE oid = lv.relation), (lv.state).label] || lv.labels;
  END IF;

  -- A declared key that the table no longer has was renamed by a migration.
  SELECT layout INTO lv.layout FROM (SELECT (pgpartition.layouts_of(m))[lv.depth + 1]) declared (layout),
         coalesce(layout->>'column', layout#>>'{columns,0}') first_column
   WHERE (lv.depth = 0 OR above.layout IS NOT NULL)
     AND key.partstrat = CASE layout->>'type' WHEN 'list' THEN 'l' WHEN 'hash' THEN 'h' ELSE 'r' END
     AND key.partnatts = coalesce(jsonb_array_length(layout->'columns'), 1)
     AND (first_column = key.attname OR NOT pgpartition.has_column(lv.relation, first_column));
  IF key.partstrat = 'r' AND key.partnatts = 1 AND coalesce(lv.layout->>'type', 'time') IN ('time', 'integer') THEN
    lv.key_type := coalesce(
      lv.layout->>'encoding',
      (SELECT max(layout->>'encoding') FROM unnest(pgpartition.layouts_of(m)) layout WHERE layout->>'column' = key.attname),
      pgpartition.key_type_of(key.atttypid));
  END IF;
  IF lv.key_type IS NOT NULL THEN
    lv.key_column := key.attname;
  END IF;
  IF lv.key_type IS NOT NULL AND with_ranges THEN
    lv.ranges := ARRAY(
      SELECT pgpartition.parse_bound(lv.key_type, bound, member, state) FROM (
        SELECT pg_get_expr(c.relpartbound, 0), c.oid::regclass, CASE WHEN inhdetachpending THEN 'detaching' ELSE 'attached' END
          FROM pg_inherits, LATERAL (SELECT oid, relpartbound FROM pg_class WHERE oid = inhrelid OFFSET 0) c
        WHERE inhparent = lv.relation AND inhrelid IS DISTINCT FROM lv.default_partition
        UNION ALL
        SELECT e.bound, e.relation, state FROM pgpartition.expired_partition e, pgpartition.state_of(e) state
         WHERE e.table_id = m.id AND e.parent = lv.relation AND state <> 'attached'
        OFFSET 0) members (bound, member, state) ORDER BY 1);
  END IF;
  RETURN lv;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.attached(lv pgpartition.keeper_level) RETURNS pgpartition.key_range[]
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  RETURN (SELECT ARRAY(SELECT r FROM unnest(lv.ranges) r WHERE r.state IN ('attached', 'detaching')));
END $$;

CREATE OR REPLACE FUNCTION pgpartition.reach_of(lv pgpartition.keeper_level) RETURNS numrange
LANGUAGE sql IMMUTABLE AS $$
  SELECT numrange((lv.reach->lv.key_column->>0)::numeric, (lv.reach->lv.key_column->>1)::numeric)
$$;

-- A level and all below it, from the top.
CREATE OR REPLACE FUNCTION pgpartition.levels_from(m pgpartition.managed_table, lv pgpartition.keeper_level)
RETURNS SETOF pgpartition.keeper_level
LANGUAGE plpgsql AS $$
DECLARE
  child regclass;
BEGIN
  RETURN NEXT lv;
  FOR child IN
    SELECT inhrelid FROM pg_inherits
    WHERE inhparent = lv.relation AND NOT inhdetachpending AND (SELECT relkind = 'p' FROM pg_class WHERE oid = inhrelid) ORDER BY inhrelid
  LOOP
    RETURN QUERY SELECT * FROM pgpartition.levels_from(
      m, pgpartition.level_at(m, child, lv, (SELECT r FROM unnest(lv.ranges) r WHERE r.relation = child)));
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.levels_of(m pgpartition.managed_table) RETURNS pgpartition.keeper_level[]
LANGUAGE plpgsql AS $$
DECLARE
  root regclass := pgpartition.relation_of(m);
  top pgpartition.keeper_level;
BEGIN
  IF NOT EXISTS (SELECT FROM pg_partitioned_table WHERE partrelid = root) THEN
    RAISE 'Table %.% %.', quote_ident(m.schema_name), quote_ident(m.table_name),
      CASE WHEN root IS NULL THEN 'does not exist' ELSE 'is not partitioned' END
      USING ERRCODE = :'refused', HINT = 'Run `pulumi up` to create it again or to give its new name.';
  END IF;
  top := pgpartition.level_at(m, root, NULL, NULL);
  IF m.spec IS NOT NULL AND top.layout IS NULL THEN
    RAISE '% is not partitioned as it is declared.', root USING ERRCODE = :'refused', HINT = 'Run `pulumi preview` to see how they differ.';
  END IF;
  RETURN ARRAY(SELECT lv FROM pgpartition.levels_from(m, top) lv);
END $$;

-- The levels from the top down to `parent`, without their ranges, which take long to read.
CREATE OR REPLACE FUNCTION pgpartition.outline_of(managed pgpartition.managed_table, parent regclass)
RETURNS pgpartition.keeper_level[]
LANGUAGE plpgsql AS $$
DECLARE
  member regclass;
  level pgpartition.keeper_level;
  outline pgpartition.keeper_level[] := ARRAY[]::pgpartition.keeper_level[];
BEGIN
  IF pg_partition_root(parent) IS DISTINCT FROM pgpartition.relation_of(managed) THEN
    RETURN NULL;
  END IF;
  FOR member IN
    SELECT relid FROM pg_partition_ancestors(parent) WITH ORDINALITY ORDER BY ordinality DESC
  LOOP
    level := pgpartition.level_at(managed, member, level, NULL, with_ranges => false);
    outline := outline || level;
  END LOOP;
  RETURN outline;
END $$;

-- The width of the highest partition that has two ends.
CREATE OR REPLACE FUNCTION pgpartition.last_width(level pgpartition.keeper_level) RETURNS numeric
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  RETURN (
    SELECT high - low
    FROM unnest(pgpartition.attached(level))
    WHERE pgpartition.is_finite(low) AND pgpartition.is_finite(high)
    ORDER BY low DESC
    LIMIT 1);
END $$;
