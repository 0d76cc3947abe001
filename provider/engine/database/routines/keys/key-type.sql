-- Keys as numbers, and bounds as ranges of them. The twin of keys/key-type.ts.

CREATE OR REPLACE FUNCTION pgpartition.is_integer(key_type text) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
  SELECT key_type IN ('smallint', 'integer', 'bigint', 'numeric', 'list')
$$;

-- These keys hold what the clocks of the layout's zone show.
CREATE OR REPLACE FUNCTION pgpartition.holds_wall_clock(key_type text) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
  SELECT key_type IN ('date', 'timestamp', 'yyyymmdd', 'yyyymm')
$$;

-- A level's key as SQL.
CREATE OR REPLACE FUNCTION pgpartition.key_of_level(level pgpartition.keeper_level) RETURNS text
LANGUAGE sql IMMUTABLE AS $$
  SELECT coalesce('(' || level.key_expression || ')', quote_ident(level.key_column))
$$;

CREATE OR REPLACE FUNCTION pgpartition.key_type_of(type_id oid) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  base oid := (SELECT typbasetype FROM pg_type WHERE oid = type_id);
BEGIN
  RETURN CASE
    WHEN base <> 0 THEN pgpartition.key_type_of(base)
    WHEN type_id = 'timestamptz'::regtype THEN 'timestamptz'
    WHEN type_id = 'timestamp'::regtype THEN 'timestamp'
    WHEN type_id = ANY ('{date,smallint,integer,bigint,numeric}'::regtype[])
      THEN type_id::regtype::text
  END;
END $$;

-- MINVALUE and MAXVALUE are 2 to the 100th, and the timestamp infinity is 2 to the 99th.
CREATE OR REPLACE FUNCTION pgpartition.parse_key(key_type text, printed text) RETURNS numeric
LANGUAGE sql STABLE AS $$
  SELECT CASE
    WHEN printed = 'MAXVALUE' THEN 1267650600228229401496703205376
    WHEN printed = 'MINVALUE' THEN -1267650600228229401496703205376
    WHEN printed IN ('infinity', 'Infinity', 'NaN') THEN 633825300114114700748351602688
    WHEN printed IN ('-infinity', '-Infinity') THEN -633825300114114700748351602688
    WHEN key_type = 'timestamptz' THEN pgpartition.key_of(printed::timestamptz AT TIME ZONE 'UTC')
    WHEN key_type IN ('date', 'timestamp') THEN pgpartition.key_of(printed::timestamp)
    WHEN pgpartition.is_integer(key_type) THEN floor(printed::numeric)
    ELSE pgpartition.decode_key(key_type, printed)
  END
$$;

CREATE OR REPLACE FUNCTION pgpartition.key_literal(key_type text, key numeric) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT CASE
    WHEN abs(key) > 1e30 THEN CASE WHEN key > 0 THEN 'MAXVALUE' ELSE 'MINVALUE' END
    ELSE quote_literal(
      CASE
        WHEN key_type = 'date'
          THEN to_char(pgpartition.timestamp_of(key), 'YYYY-MM-DD')
        WHEN key_type IN ('timestamp', 'timestamptz')
          THEN to_char(pgpartition.timestamp_of(key), 'YYYY-MM-DD HH24:MI:SS.US+00')
        WHEN pgpartition.is_integer(key_type) THEN trunc(key)::text
        ELSE pgpartition.encode_key(key_type, key)
      END)
  END
$$;

CREATE OR REPLACE FUNCTION pgpartition.parse_bound(
  key_type text, bound text, relation regclass, state text)
RETURNS pgpartition.key_range
LANGUAGE plpgsql STABLE AS $$
DECLARE
  -- 18 is the first place after `FOR VALUES FROM (`.
  low text := btrim(substr(split_part(bound, ') TO (', 1), 18), '''');
  high text := btrim(split_part(bound, ') TO (', 2), ''')');
BEGIN
  IF bound ^@ 'FOR VALUES IN' THEN
    -- From the lowest value to the highest. A partition for NULL alone lies beyond all keys.
    SELECT coalesce(min(value)::text, 'infinity'), coalesce((max(value) + 1)::text, 'MAXVALUE')
    INTO low, high
    FROM regexp_matches(bound, '-?[0-9]+', 'g') digits, CAST(digits[1] AS numeric) value;
  END IF;
  RETURN ROW(
    pgpartition.parse_key(key_type, low), pgpartition.parse_key(key_type, high),
    relation, state, bound)::pgpartition.key_range;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.span_of(key_type text, bound text) RETURNS numrange
LANGUAGE plpgsql STABLE AS $$
DECLARE
  parsed pgpartition.key_range := pgpartition.parse_bound(key_type, bound, NULL, NULL);
BEGIN
  RETURN numrange(parsed.low, parsed.high);
END $$;

-- The ends of a range as SQL. A neighbour's can lie within a key, and is then reused.
CREATE OR REPLACE FUNCTION pgpartition.range_sql(
  level pgpartition.keeper_level, span numrange, OUT bound text, OUT predicate text)
LANGUAGE plpgsql STABLE AS $$
DECLARE
  key text := pgpartition.key_of_level(level);
BEGIN
  IF level.key_type = 'list' THEN
    bound := format('FOR VALUES IN (%s)', trunc(lower(span)));
    predicate := format('%1$s IS NOT NULL AND %1$s = %2$s', key, trunc(lower(span)));
    RETURN;
  END IF;
  SELECT
    format('FOR VALUES FROM (%s) TO (%s)', low, high),
    concat(
      key, ' IS NOT NULL',
      format(' AND %s >= ', key) || nullif(low, 'MINVALUE'),
      format(' AND %s < ', key) || nullif(high, 'MAXVALUE'))
  FROM
    coalesce(
      (SELECT max(substring(neighbour.bound FROM ' TO \((.*)\)'))
       FROM unnest(level.ranges) neighbour
       WHERE pgpartition.is_finer_than_unit(level.key_type) AND neighbour.high = lower(span)),
      pgpartition.key_literal(level.key_type, lower(span))) low,
    coalesce(
      (SELECT max(substring(neighbour.bound FROM 'FROM \((.*)\) TO'))
       FROM unnest(level.ranges) neighbour
       WHERE pgpartition.is_finer_than_unit(level.key_type) AND neighbour.low = upper(span)),
      pgpartition.key_literal(level.key_type, upper(span))) high
  INTO range_sql.bound, predicate;
END $$;
