-- The twin of keys/partition-name.ts.

CREATE OR REPLACE FUNCTION pgpartition.fit_name(whole text) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  head text := left(whole, 30);
  tail text := right(whole, 23);
BEGIN
  IF octet_length(whole) <= 63 THEN
    RETURN whole;
  END IF;
  WHILE octet_length(head) > 30 LOOP
    head := left(head, -1);
  END LOOP;
  WHILE octet_length(tail) > 23 LOOP
    tail := right(tail, -1);
  END LOOP;
  RETURN concat_ws('_', head, left(encode(sha256(convert_to(whole, 'UTF8')), 'hex'), 8), tail);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.name_fields(grid jsonb, key numeric) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
  zone text := grid->>'zone';
  wall timestamp;
  label text := CASE
    WHEN pgpartition.is_finite(key) THEN replace(round(key)::text, '-', 'm')
    ELSE 'min'
  END;
  fields jsonb := '{}'::jsonb;
BEGIN
  IF zone IS NOT NULL THEN
    wall := pgpartition.timestamp_of(pgpartition.wall_clock_at(key, zone));
    label := to_char(
      wall,
      CASE
        WHEN grid->'milliseconds' = '0'
          AND pgpartition.instant_at(pgpartition.key_of(wall::date), zone) = key
          THEN 'YYYYMMDD'
        ELSE 'YYYYMMDD"_"HH24MISS'
      END);
    fields := jsonb_object(
      '{yyyy,q,mm,dd,iyyy,iw,hh,mi,ss}',
      string_to_array(to_char(wall, 'YYYY Q MM DD IYYY IW HH24 MI SS'), ' '));
  END IF;
  RETURN fields || jsonb_build_object('from', label, 'suffix', 'p' || label);
END $$;

-- A qualified name that nothing has, and that is not among `claimed`.
CREATE OR REPLACE FUNCTION pgpartition.free_name(
  managed pgpartition.managed_table, parent regclass, fields jsonb, claimed text[] DEFAULT '{}')
RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
  whole text;
  candidate text;
BEGIN
  fields := fields || jsonb_build_object(
    'table', managed.table_name,
    'parent', (SELECT relname FROM pg_class WHERE oid = parent));
  -- A part is either a {field} or one plain character. A template that names a field which
  -- `fields` lacks gives no row, and so the usual name.
  SELECT string_agg(coalesce(part[2], fields->>part[1]), '' ORDER BY part_number)
  INTO whole
  FROM regexp_matches(managed.spec->>'partitionName', '\{([^{}]*)\}|(.)', 'g')
    WITH ORDINALITY parts (part, part_number)
  HAVING bool_and(part[1] IS NULL OR fields ? part[1]);
  whole := coalesce(whole, concat(fields->>'parent', '_', fields->>'suffix'));

  FOR attempt IN 1..10000 LOOP
    candidate := format(
      '%I.%I',
      coalesce(managed.spec->>'partitionSchema', managed.schema_name),
      pgpartition.fit_name(whole || CASE attempt WHEN 1 THEN '' ELSE '_' || attempt END));
    EXIT WHEN to_regclass(candidate) IS NULL
      AND to_regtype(candidate) IS NULL
      AND candidate <> ALL (claimed);
  END LOOP;
  RETURN candidate;
END $$;

-- `stem`, or the same with a counter, whichever is free in a schema.
CREATE OR REPLACE FUNCTION pgpartition.name_in(home regnamespace, stem text) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT candidate
  FROM generate_series(1, 1000) attempt,
    pgpartition.fit_name(stem || CASE attempt WHEN 1 THEN '' ELSE '_' || attempt END) candidate
  WHERE to_regclass(format('%s.%I', home, candidate)) IS NULL
    AND to_regtype(format('%s.%I', home, candidate)) IS NULL
  LIMIT 1
$$;

CREATE OR REPLACE FUNCTION pgpartition.name_beside(neighbour regclass, stem text) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT pgpartition.name_in(relnamespace, stem) FROM pg_class WHERE oid = neighbour
$$;
