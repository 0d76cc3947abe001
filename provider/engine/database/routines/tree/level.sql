-- A managed table's levels as the system catalogs have them. The twin of tree/level.ts.

-- 'gone' also covers a table that was renamed or attached elsewhere: it is someone else's now.
CREATE OR REPLACE FUNCTION pgpartition.state_of(held pgpartition.expired_partition) RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN coalesce(
    (SELECT CASE
       WHEN inhparent IS NULL THEN 'detached'
       WHEN inhparent = held.parent::oid THEN 'attached'
     END
     FROM pg_catalog.pg_class live
     JOIN pg_catalog.pg_namespace namespace ON namespace.oid = live.relnamespace
     LEFT JOIN pg_catalog.pg_inherits ON inhrelid = live.oid AND inhseqno = 1
     WHERE live.oid = held.relation::oid
       AND (namespace.nspname, live.relname) = (held.schema_name::name, held.partition_name::name)),
    'gone');
END $$;

-- `above` is the level that `relation` is a partition of, if any, and `via` its range there.
CREATE OR REPLACE FUNCTION pgpartition.level_at(
  managed pgpartition.managed_table, relation regclass, above pgpartition.keeper_level,
  via pgpartition.key_range, with_ranges boolean DEFAULT true)
RETURNS pgpartition.keeper_level
LANGUAGE plpgsql AS $$
DECLARE
  level pgpartition.keeper_level;
  key record;
BEGIN
  SELECT partitioned.partstrat, partitioned.partnatts, nullif(partitioned.partdefid, 0) AS fallback,
    coalesce(key_attribute.attname, pg_get_expr(partexprs, partrelid)::name) AS attname,
    pg_get_expr(partexprs, partrelid) AS expression,
    coalesce(key_attribute.atttypid, (SELECT opcintype FROM pg_opclass WHERE oid = partclass[0]))
      AS atttypid
  INTO key
  FROM pg_partitioned_table partitioned
  LEFT JOIN pg_attribute key_attribute
    ON (key_attribute.attrelid, key_attribute.attnum)
      = (partitioned.partrelid, partitioned.partattrs[0])
  WHERE partitioned.partrelid = level_at.relation;

  level.relation := relation;
  level.depth := coalesce(above.depth + 1, 0);
  level.default_partition := key.fallback;
  level.state := (
    SELECT level_row
    FROM pgpartition.level level_row
    WHERE level_row.table_id = managed.id AND level_row.relation = level.relation);
  level.reach := coalesce(above.reach, '{}')
    || CASE
         WHEN via.low IS NULL THEN '{}'
         ELSE jsonb_build_object(above.key_column, ARRAY[via.low, via.high])
       END;
  level.labels := coalesce(above.labels, '{}');
  IF EXISTS (
    SELECT
    FROM pg_partitioned_table
    WHERE partrelid = above.relation AND partstrat = 'l')
  THEN
    level.labels :=
      ARRAY[(SELECT relname::text FROM pg_class WHERE oid = level.relation), (level.state).label]
      || level.labels;
  END IF;

  -- A declared key that the table no longer has was renamed by a migration.
  SELECT layout
  INTO level.layout
  FROM (SELECT (pgpartition.layouts_of(managed))[level.depth + 1]) declared (layout),
    coalesce(layout->>'column', layout#>>'{columns,0}') first_column
  WHERE (level.depth = 0 OR above.layout IS NOT NULL)
    AND (key.partstrat = CASE layout->>'type' WHEN 'list' THEN 'l' WHEN 'hash' THEN 'h' ELSE 'r' END
      OR key.partstrat = 'l' AND layout @> '{"type": "integer", "interval": "1"}')
    AND layout ? 'expression' = (key.expression IS NOT NULL)
    AND key.partnatts = coalesce(jsonb_array_length(layout->'columns'), 1)
    AND (first_column = key.attname OR NOT pgpartition.has_column(level.relation, first_column));

  IF key.partstrat = 'r'
    AND key.partnatts = 1
    AND coalesce(level.layout->>'type', 'time') IN ('time', 'integer')
  THEN
    level.key_type := coalesce(
      level.layout->>'encoding',
      (SELECT max(layout->>'encoding')
       FROM unnest(pgpartition.layouts_of(managed)) layout
       WHERE layout->>'column' = key.attname),
      pgpartition.key_type_of(key.atttypid));
  ELSIF level.layout->>'type' = 'integer' THEN
    level.key_type := 'list';
  END IF;
  IF level.key_type IS NOT NULL THEN
    level.key_column := key.attname;
    level.key_expression := key.expression;
  END IF;

  IF level.key_type IS NOT NULL AND with_ranges THEN
    level.ranges := ARRAY(
      SELECT pgpartition.parse_bound(level.key_type, bound, member, state)
      FROM (
        SELECT pg_get_expr(child.relpartbound, 0), child.oid::regclass,
          CASE WHEN inhdetachpending THEN 'detaching' ELSE 'attached' END
        FROM pg_inherits,
          -- OFFSET 0 keeps this a look-up for each partition, where a join might scan pg_class.
          LATERAL (
            SELECT oid, relpartbound
            FROM pg_class
            WHERE oid = inhrelid
            OFFSET 0) child
        WHERE inhparent = level.relation AND inhrelid IS DISTINCT FROM level.default_partition
        UNION ALL
        SELECT held.bound, held.relation, state
        FROM pgpartition.expired_partition held, pgpartition.state_of(held) state
        WHERE held.table_id = managed.id AND held.parent = level.relation AND state <> 'attached'
        OFFSET 0) members (bound, member, state)
      ORDER BY 1);
  END IF;
  RETURN level;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.attached(level pgpartition.keeper_level)
RETURNS pgpartition.key_range[]
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  RETURN (
    SELECT ARRAY(
      SELECT child
      FROM unnest(level.ranges) child
      WHERE child.state IN ('attached', 'detaching')));
END $$;

CREATE OR REPLACE FUNCTION pgpartition.reach_of(level pgpartition.keeper_level) RETURNS numrange
LANGUAGE sql IMMUTABLE AS $$
  SELECT numrange(
    (level.reach->level.key_column->>0)::numeric,
    (level.reach->level.key_column->>1)::numeric)
$$;

-- A level and all below it, from the top.
CREATE OR REPLACE FUNCTION pgpartition.levels_from(
  managed pgpartition.managed_table, level pgpartition.keeper_level)
RETURNS SETOF pgpartition.keeper_level
LANGUAGE plpgsql AS $$
DECLARE
  child regclass;
BEGIN
  RETURN NEXT level;
  FOR child IN
    SELECT inhrelid
    FROM pg_inherits
    WHERE inhparent = level.relation
      AND NOT inhdetachpending
      AND (SELECT relkind = 'p' FROM pg_class WHERE oid = inhrelid)
    ORDER BY inhrelid
  LOOP
    RETURN QUERY
      SELECT *
      FROM pgpartition.levels_from(
        managed,
        pgpartition.level_at(
          managed, child, level,
          (SELECT child_range
           FROM unnest(level.ranges) child_range
           WHERE child_range.relation = child)));
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.levels_of(managed pgpartition.managed_table)
RETURNS pgpartition.keeper_level[]
LANGUAGE plpgsql AS $$
DECLARE
  root regclass := pgpartition.relation_of(managed);
  top pgpartition.keeper_level;
BEGIN
  IF NOT EXISTS (SELECT FROM pg_partitioned_table WHERE partrelid = root) THEN
    RAISE 'Table %.% %.', quote_ident(managed.schema_name), quote_ident(managed.table_name),
      CASE WHEN root IS NULL THEN 'does not exist' ELSE 'is not partitioned' END
      USING ERRCODE = :'refused',
        HINT = CASE
          WHEN root IS NULL THEN 'Run `pulumi up` to create it again or to give its new name. '
            'If no program declares it any more, run `pgpartition unmanage`.'
          ELSE 'To partition it online, add convert to its PartitionedTable.'
        END;
  END IF;
  top := pgpartition.level_at(managed, root, NULL, NULL);
  IF managed.spec IS NOT NULL AND top.layout IS NULL THEN
    RAISE '% is not partitioned as it is declared.', root
      USING ERRCODE = :'refused', HINT = 'Run `pulumi preview` to see how they differ.';
  END IF;
  RETURN ARRAY(SELECT level FROM pgpartition.levels_from(managed, top) level);
END $$;

-- The levels from the top down to `parent`, without their ranges, which take long to read.
CREATE OR REPLACE FUNCTION pgpartition.outline_of(
  managed pgpartition.managed_table, parent regclass)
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
    SELECT relid
    FROM pg_partition_ancestors(parent) WITH ORDINALITY
    ORDER BY ordinality DESC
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
