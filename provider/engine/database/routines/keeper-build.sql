-- Names and makes partitions, as the planner's steps do.

CREATE OR REPLACE FUNCTION pgpartition.fit_name(whole text) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  head text := left(whole, 30);
  tail text := right(whole, 23);
BEGIN
  IF octet_length(whole) <= 63 THEN
    RETURN whole;
  END IF;
  WHILE octet_length(head) > 30 LOOP head := left(head, -1); END LOOP;
  WHILE octet_length(tail) > 23 LOOP tail := right(tail, -1); END LOOP;
  RETURN concat_ws('_', head, left(encode(sha256(convert_to(whole, 'UTF8')), 'hex'), 8), tail);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.name_fields(grid jsonb, key numeric) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
  zone text := grid->>'zone';
  wall timestamp;
  label text := CASE WHEN pgpartition.is_finite(key) THEN replace(round(key)::text, '-', 'm') ELSE 'min' END;
  fields jsonb := '{}';
BEGIN
  IF zone IS NOT NULL THEN
    wall := pgpartition.timestamp_of(pgpartition.wall_clock_at(key, zone));
    label := to_char(wall, CASE WHEN grid->'milliseconds' = '0' AND pgpartition.instant_at(pgpartition.key_of(wall::date), zone) = key
                                THEN 'YYYYMMDD' ELSE 'YYYYMMDD"_"HH24MISS' END);
    fields := jsonb_object('{yyyy,q,mm,dd,iyyy,iw,hh,mi,ss}', string_to_array(to_char(wall, 'YYYY Q MM DD IYYY IW HH24 MI SS'), ' '));
  END IF;
  RETURN fields || jsonb_build_object('from', label, 'suffix', 'p' || label);
END $$;

-- A qualified name that nothing has, and that is not among `claimed`.
CREATE OR REPLACE FUNCTION pgpartition.free_name(m pgpartition.managed_table, parent regclass, fields jsonb, claimed text[] DEFAULT '{}')
RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
  whole text;
  candidate text;
BEGIN
  fields := fields || jsonb_build_object('table', m.table_name, 'parent', (SELECT relname FROM pg_class WHERE oid = parent));
  SELECT string_agg(coalesce(part[2], fields->>part[1]), '' ORDER BY at) INTO whole
    FROM regexp_matches(m.spec->>'partitionName', '\{([^{}]*)\}|(.)', 'g') WITH ORDINALITY parts (part, at)
  HAVING bool_and(part[1] IS NULL OR fields ? part[1]);
  whole := coalesce(whole, concat(fields->>'parent', '_', fields->>'suffix'));
  FOR attempt IN 1..10000 LOOP
    candidate := format('%I.%I', coalesce(m.spec->>'partitionSchema', m.schema_name),
                        pgpartition.fit_name(whole || CASE attempt WHEN 1 THEN '' ELSE '_' || attempt END));
    EXIT WHEN to_regclass(candidate) IS NULL AND to_regtype(candidate) IS NULL AND candidate <> ALL (claimed);
  END LOOP;
  RETURN candidate;
END $$;

-- The ends of a range as SQL. A UUID bound can lie within a millisecond, so a neighbour's is reused.
CREATE OR REPLACE FUNCTION pgpartition.range_sql(lv pgpartition.keeper_level, span numrange, OUT bound text, OUT predicate text)
LANGUAGE plpgsql STABLE AS $$
BEGIN
  SELECT format('FOR VALUES FROM (%s) TO (%s)', low, high),
         concat(quote_ident(lv.key_column), ' IS NOT NULL',
                format(' AND %I >= ', lv.key_column) || nullif(low, 'MINVALUE'), format(' AND %I < ', lv.key_column) || nullif(high, 'MAXVALUE'))
    FROM coalesce((SELECT max(substring(r.bound FROM ' TO \((.*)\)')) FROM unnest(lv.ranges) r WHERE lv.key_type = 'uuidv7' AND r.high = lower(span)),
                  pgpartition.key_literal(lv.key_type, lower(span))) low,
         coalesce((SELECT max(substring(r.bound FROM 'FROM \((.*)\) TO')) FROM unnest(lv.ranges) r WHERE lv.key_type = 'uuidv7' AND r.low = upper(span)),
                  pgpartition.key_literal(lv.key_type, upper(span))) high
  INTO range_sql.bound, predicate;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.like_parent_sql(name text, parent regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('CREATE TABLE %s (LIKE %s INCLUDING ALL EXCLUDING IDENTITY EXCLUDING STATISTICS)', name, parent)
$$;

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

CREATE OR REPLACE FUNCTION pgpartition.note_level(change pgpartition.level) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO pgpartition.level SELECT change.* ON CONFLICT (table_id, relation) DO UPDATE
  SET covered_from = least(level.covered_from, excluded.covered_from),
      covered_until = greatest(level.covered_until, excluded.covered_until),
      expired_until = greatest(level.expired_until, excluded.expired_until),
      last_present = coalesce(excluded.last_present, level.last_present),
      chosen_interval = coalesce(excluded.chosen_interval, level.chosen_interval);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.note_level_sql(lv pgpartition.keeper_level, table_id integer, change jsonb) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('SELECT pgpartition.note_level(%L)', jsonb_populate_record(
    NULL::pgpartition.level, change || jsonb_build_object('table_id', table_id, 'relation', lv.relation::oid)))
$$;
