-- Makes a partition and those below it. The twin of layout/build-partition.ts.

-- The PARTITION BY clause for a new partition of `above`.
CREATE OR REPLACE FUNCTION pgpartition.partition_by_sql(
  layout jsonb, root regclass, above regclass)
RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  columns text[] := ARRAY(
    SELECT jsonb_array_elements_text(
      coalesce(layout->'columns', jsonb_build_array(layout->'column'))));
BEGIN
  IF layout ? 'expression' THEN
    RETURN coalesce(
      (SELECT 'PARTITION BY ' || pg_get_partkeydef(max(inhrelid))
       FROM pg_inherits
       JOIN pg_partitioned_table ON partrelid = inhrelid AND partexprs IS NOT NULL
       WHERE inhparent = above),
      format('PARTITION BY RANGE ((%s))', layout->>'expression'));
  ELSIF (SELECT bool_and(pgpartition.has_column(root, name)) FROM unnest(columns) name) THEN
    RETURN format(
      'PARTITION BY %s (%s)',
      CASE WHEN layout->>'type' IN ('list', 'hash') THEN layout->>'type' ELSE 'range' END,
      (SELECT string_agg(quote_ident(name), ', ') FROM unnest(columns) name));
  END IF;
  -- A migration has renamed the key, which the newest sibling shows.
  RETURN (
    SELECT 'PARTITION BY ' || pg_get_partkeydef(inhrelid)
    FROM pg_inherits
    JOIN pg_partitioned_table ON partrelid = inhrelid
    WHERE inhparent = above
    ORDER BY inhrelid DESC
    LIMIT 1);
END $$;

-- The partitions that a new level starts with, and the fields for their names.
CREATE OR REPLACE FUNCTION pgpartition.first_partitions(
  managed pgpartition.managed_table, level pgpartition.keeper_level, layout jsonb, now numeric)
RETURNS TABLE (fields jsonb, bound text, span numrange)
LANGUAGE plpgsql AS $$
BEGIN
  RETURN QUERY
  SELECT pgpartition.name_fields(grid, lower(due)), (pgpartition.range_sql(level, due)).bound, due
  FROM (SELECT (pgpartition.look_ahead(managed, level, now)).*
        WHERE level.key_type IS NOT NULL) ahead,
    pgpartition.retention_of(managed, level, '{}', now) retention,
    unnest(pgpartition.due_ranges(
      level, grid, pgpartition.origin_of(level, grid, start, present), present, horizon,
      retention.cutoff, retention.holds)) due
  UNION ALL
  SELECT jsonb_build_object('suffix', declared->'name'), declared->>'bound', NULL
  FROM jsonb_array_elements(layout->'partitions') declared
  UNION ALL
  SELECT jsonb_build_object('suffix', 'h' || remainder),
    format('FOR VALUES WITH (MODULUS %s, REMAINDER %s)', layout->'modulus', remainder),
    NULL
  FROM generate_series(0, (layout->'modulus')::integer - 1) remainder
  UNION ALL
  SELECT '{"suffix": "default"}', 'DEFAULT', NULL
  WHERE (managed.spec->'defaultPartition')::boolean AND layout->>'type' <> 'hash'
  ORDER BY 3;
END $$;

-- Runs `head`, which creates a partition of `above`, and makes all that belongs below it.
CREATE OR REPLACE FUNCTION pgpartition.build_partition(
  managed pgpartition.managed_table, above pgpartition.keeper_level, name text, head text,
  span numrange, is_default boolean, now numeric)
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  root regclass := pgpartition.relation_of(managed);
  template jsonb := managed.spec->'template';
  -- The default partition of a time or integer level stays whole: its rows only pass through.
  layout jsonb := CASE WHEN NOT (is_default AND above.key_type IS NOT NULL)
    THEN above.layout->'subpartitionBy'
  END;
  level pgpartition.keeper_level;
  child record;
  child_name text;
BEGIN
  PERFORM pgpartition.run_declared(concat_ws(' ',
    head,
    CASE WHEN layout IS NOT NULL
      THEN pgpartition.partition_by_sql(layout, root, above.relation)
    END,
    pgpartition.storage_clauses(template, root, is_leaf => layout IS NULL)));
  IF layout IS NULL THEN
    RETURN;
  END IF;
  level := pgpartition.level_at(
    managed, name::regclass, above, ROW(lower(span), upper(span), NULL, NULL, NULL));
  FOR child IN SELECT * FROM pgpartition.first_partitions(managed, level, layout, now) LOOP
    child_name := pgpartition.free_name(managed, level.relation, child.fields);
    PERFORM pgpartition.build_partition(
      managed, level, child_name,
      format('CREATE TABLE %s PARTITION OF %s %s', child_name, name, child.bound),
      child.span, child.bound = 'DEFAULT', now);
  END LOOP;
END $$;

-- Makes the partition for a range, standing alone.
CREATE OR REPLACE FUNCTION pgpartition.prepare_partition(
  table_id integer, parent regclass, name text, span numrange, now numeric)
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  managed pgpartition.managed_table := (
    SELECT stored FROM pgpartition.managed_table stored WHERE stored.id = table_id);
  level pgpartition.keeper_level;
  member regclass;
BEGIN
  -- The levels above matter only to those below.
  FOR member IN
    SELECT relid
    FROM pg_partition_ancestors(parent) WITH ORDINALITY above (relid, height)
    WHERE managed.spec->'layout' ? 'subpartitionBy'
    ORDER BY height DESC
  LOOP
    level := pgpartition.level_at(
      managed, member, level,
      (SELECT child FROM unnest(level.ranges) child WHERE child.relation = member));
  END LOOP;
  PERFORM pgpartition.build_partition(
    managed, level, name, pgpartition.like_parent_sql(name, parent), span, false, now);
  PERFORM pgpartition.inherit(name::regclass, pgpartition.relation_of(managed));
  PERFORM pgpartition.run_declared(statement)
  FROM unnest(ARRAY(
    SELECT format('%s.%I', relnamespace::regnamespace, relname)
    FROM pgpartition.family(name::regclass) made
    JOIN pg_class ON oid = made AND relkind = 'r'
    ORDER BY oid)) leaf,
    unnest(pgpartition.template_statements(managed.spec->'template', leaf)) statement;
END $$;
