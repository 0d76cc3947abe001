-- Names and makes partitions, as the planner's steps do.

-- Runs `head`, which creates a partition of `above`, and makes all that belongs below it.
CREATE OR REPLACE FUNCTION pgpartition.build_partition(
  m pgpartition.managed_table, above pgpartition.keeper_level, name text, head text, span numrange, is_default boolean, now numeric)
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  root regclass := pgpartition.relation_of(m);
  template jsonb := m.spec->'template';
  layout jsonb := CASE WHEN NOT (is_default AND above.key_type IS NOT NULL) THEN above.layout->'subpartitionBy' END;
  tablespace text := coalesce(template->>'tablespace',
    (SELECT spcname FROM pg_class JOIN pg_tablespace t ON t.oid = reltablespace WHERE pg_class.oid = root));
  key text;
  lv pgpartition.keeper_level;
  child record;
BEGIN
  SELECT CASE WHEN bool_and(pgpartition.has_column(root, column_name))
              THEN format('%s (%s)', CASE WHEN layout->>'type' IN ('list', 'hash') THEN layout->>'type' ELSE 'range' END, string_agg(quote_ident(column_name), ', '))
              -- A migration has renamed the key, which the newest sibling shows.
              ELSE (SELECT pg_get_partkeydef(inhrelid) FROM pg_inherits JOIN pg_partitioned_table ON partrelid = inhrelid
                     WHERE inhparent = above.relation ORDER BY inhrelid DESC LIMIT 1) END
    INTO key FROM jsonb_array_elements_text(coalesce(layout->'columns', jsonb_build_array(layout->'column'))) column_name
   WHERE layout IS NOT NULL;
  EXECUTE concat(head,
    CASE WHEN layout IS NOT NULL THEN ' PARTITION BY ' || key
         ELSE (SELECT ' WITH (' || string_agg(format('%s = %L', s.key, s.value), ', ' ORDER BY s.key) || ')' FROM jsonb_each_text(template->'storage') s) END,
    CASE WHEN layout IS NULL OR tablespace <> 'pg_default' THEN ' TABLESPACE ' || quote_ident(tablespace) END);
  IF layout IS NULL THEN
    PERFORM pgpartition.run_all(ARRAY(
      SELECT format('CREATE %sINDEX %I ON %s %s', CASE WHEN (index->'unique')::boolean THEN 'UNIQUE ' END,
                    pgpartition.fit_name(concat(relname, '_', index->>'suffix')), name, index->>'definition')
        FROM jsonb_array_elements(template->'indexes') index, pg_class WHERE oid = name::regclass
      UNION ALL
      SELECT replace(statement, '{partition}', name) FROM jsonb_array_elements_text(template->'onCreate') statement));
    RETURN;
  END IF;

  lv := pgpartition.level_at(m, name::regclass, above, ROW(lower(span), upper(span), NULL, NULL, NULL));
  FOR child IN
    SELECT pgpartition.name_fields(grid, lower(due)) AS fields, (pgpartition.range_sql(lv, due)).bound, due
      FROM (SELECT (pgpartition.look_ahead(m, lv, now)).* WHERE lv.key_type IS NOT NULL) ahead,
           pgpartition.retention_of(m, lv, '{}', now) kept,
           unnest(pgpartition.due_ranges(lv, grid, pgpartition.origin_of(lv, grid, start, present), present, horizon, kept.cutoff, kept.holds)) due
    UNION ALL
    SELECT jsonb_build_object('suffix', declared->'name'), declared->>'bound', NULL FROM jsonb_array_elements(layout->'partitions') declared
    UNION ALL
    SELECT jsonb_build_object('suffix', 'h' || remainder), format('FOR VALUES WITH (MODULUS %s, REMAINDER %s)', layout->'modulus', remainder), NULL
      FROM generate_series(0, (layout->'modulus')::integer - 1) remainder
    UNION ALL
    SELECT '{"suffix": "default"}', 'DEFAULT', NULL WHERE (m.spec->'defaultPartition')::boolean AND layout->>'type' <> 'hash'
    ORDER BY 3
  LOOP
    key := pgpartition.free_name(m, lv.relation, child.fields);
    PERFORM pgpartition.build_partition(m, lv, key, format('CREATE TABLE %s PARTITION OF %s %s', key, name, child.bound),
                                        child.due, child.bound = 'DEFAULT', now);
  END LOOP;
END $$;

-- Makes the partition for a range, standing alone.
CREATE OR REPLACE FUNCTION pgpartition.prepare_partition(table_id integer, parent regclass, name text, span numrange, now numeric)
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  m pgpartition.managed_table := (SELECT t FROM pgpartition.managed_table t WHERE t.id = table_id);
  lv pgpartition.keeper_level;
  member regclass;
BEGIN
  -- The levels above matter only to those below.
  FOR member IN SELECT relid FROM pg_partition_ancestors(parent) WITH ORDINALITY above (relid, at)
    WHERE m.spec->'layout' ? 'subpartitionBy' ORDER BY at DESC
  LOOP
    lv := pgpartition.level_at(m, member, lv, (SELECT r FROM unnest(lv.ranges) r WHERE r.relation = member));
  END LOOP;
  PERFORM pgpartition.build_partition(m, lv, name, pgpartition.like_parent_sql(name, parent), span, false, now);
  PERFORM pgpartition.inherit(name::regclass, pgpartition.relation_of(m));
END $$;
