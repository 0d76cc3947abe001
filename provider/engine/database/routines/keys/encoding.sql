-- The ways to hold a time in a column of another type. The twin of keys/encoding.ts, which says how
-- each is named.

-- Whether many values share a key, so that another tool's bound may lie among them.
CREATE OR REPLACE FUNCTION pgpartition.is_finer_than_unit(key_type text) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
  SELECT key_type IN ('numeric', 'epoch-nanoseconds', 'uuidv7', 'ulid', 'yyyymmdd', 'yyyymm')
    OR key_type LIKE '%:%'
$$;

-- For an integer that grows by `step` in each `unit` of microseconds from `since`. Else all NULL.
CREATE OR REPLACE FUNCTION pgpartition.counter_of(
  encoding text, OUT since numeric, OUT unit numeric, OUT step numeric)
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  IF encoding LIKE 'snowflake:%' THEN
    since := split_part(encoding, ':', 2)::numeric * 1000;
    unit := 1000;
    step := 1::bigint << split_part(encoding, ':', 3)::integer;
  ELSIF encoding LIKE 'epoch-%' THEN
    since := 0;
    unit := CASE encoding
      WHEN 'epoch-seconds' THEN 1e6
      WHEN 'epoch-milliseconds' THEN 1e3
      ELSE 1
    END;
    step := CASE encoding WHEN 'epoch-nanoseconds' THEN 1000 ELSE 1 END;
  END IF;
END $$;

-- The first day that is spelt as this number or a higher one.
CREATE OR REPLACE FUNCTION pgpartition.day_spelt(spelling numeric) RETURNS timestamp
LANGUAGE sql IMMUTABLE AS $$
  SELECT CASE
    WHEN month = 0 THEN make_date(year, 1, 1)
    WHEN month > 12 THEN make_date(year + 1, 1, 1)
    ELSE least(
      make_date(year, month, 1) + greatest(day - 1, 0),
      make_date(year, month, 1) + interval '1 month')
  END
  FROM (SELECT least(greatest(spelling, 10101), 99991231)::integer) clamped (number),
    LATERAL (SELECT number / 10000, number / 100 % 100, number % 100) parts (year, month, day)
$$;

CREATE OR REPLACE FUNCTION pgpartition.ulid_milliseconds(printed text) RETURNS bigint
LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
  letters text[] := string_to_array('0123456789ABCDEFGHJKMNPQRSTVWXYZ', NULL);
  letter text;
  digit bigint;
  milliseconds bigint := 0;
BEGIN
  FOR place IN 1..10 LOOP
    letter := substr(rpad(printed, 10, '0'), place, 1);
    digit := coalesce(
      array_position(letters, letter COLLATE "C") - 1,
      width_bucket(letter COLLATE "C", letters));
    milliseconds := milliseconds + (digit << (5 * (10 - place)));
    EXIT WHEN letter COLLATE "C" <> ALL (letters);
  END LOOP;
  RETURN milliseconds;
END $$;

-- Calls the encoder (2) or the decoder (3) of a user's pair. `pattern` is SQL around the call.
CREATE OR REPLACE FUNCTION pgpartition.apply_key_function(
  encoding text, place integer, argument text, pattern text)
RETURNS text
LANGUAGE plpgsql STABLE
\i plain-settings.sql
AS $$
DECLARE
  name text := split_part(encoding, ':', place);
  outcome text;
BEGIN
  PERFORM set_config(
    'search_path', pgpartition.search_path_for((parse_ident(name))[1], NULL, true), true);
  EXECUTE pg_catalog.format(pattern, pg_catalog.format('%s(%L)', name, argument)) INTO outcome;
  RETURN outcome;
END $$;

-- The time of a value as PostgreSQL prints it. Another tool's bound may be no valid value.
CREATE OR REPLACE FUNCTION pgpartition.decode_key(encoding text, printed text) RETURNS numeric
LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
  counter record := pgpartition.counter_of(encoding);
BEGIN
  IF counter.unit IS NOT NULL THEN
    RETURN counter.since
      + div(pgpartition.floor_to(printed::numeric, counter.step), counter.step) * counter.unit;
  ELSIF encoding = 'uuidv7' THEN
    RETURN ('x' || translate(left(printed, 13), '-', ''))::bit(48)::bigint * 1000;
  ELSIF encoding = 'ulid' THEN
    RETURN pgpartition.ulid_milliseconds(printed) * 1000;
  ELSIF encoding LIKE 'yyyymm%' THEN
    RETURN pgpartition.key_of(pgpartition.day_spelt(
      coalesce(substring(printed COLLATE "C" FROM '^-?[0-9]+')::numeric, 0)
        * CASE encoding WHEN 'yyyymm' THEN 100 ELSE 1 END));
  END IF;
  RETURN pgpartition.apply_key_function(
    encoding, 3, printed,
    'SELECT pg_catalog.floor(extract(epoch FROM %s::pg_catalog.timestamptz) * 1000000)')::numeric;
END $$;

-- The lowest value whose time is `key` or later.
CREATE OR REPLACE FUNCTION pgpartition.encode_key(encoding text, key numeric) RETURNS text
LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
  counter record := pgpartition.counter_of(encoding);
  milliseconds bigint := greatest(div(-pgpartition.floor_to(-key, 1000), 1000), 0);
  just_before timestamp := pgpartition.timestamp_of(key - 1);
BEGIN
  IF counter.unit IS NOT NULL THEN
    RETURN (div(-pgpartition.floor_to(counter.since - key, counter.unit), counter.unit)
      * counter.step)::text;
  ELSIF encoding = 'uuidv7' THEN
    RETURN rpad(lpad(to_hex(milliseconds), 12, '0'), 32, '0')::uuid::text;
  ELSIF encoding = 'ulid' THEN
    RETURN (
      SELECT rpad(
        string_agg(
          substr('0123456789ABCDEFGHJKMNPQRSTVWXYZ', ((milliseconds >> bits) & 31)::integer + 1, 1),
          '' ORDER BY bits DESC),
        26, '0')
      FROM generate_series(0, 45, 5) bits);
  ELSIF encoding = 'yyyymmdd' THEN
    RETURN to_char(just_before + interval '1 day', 'YYYYMMDD');
  ELSIF encoding = 'yyyymm' THEN
    RETURN to_char(just_before + interval '1 month', 'YYYYMM');
  END IF;
  RETURN pgpartition.apply_key_function(
    encoding, 2, to_char(pgpartition.timestamp_of(key), 'YYYY-MM-DD HH24:MI:SS.US+00'),
    'SELECT %s::pg_catalog.text');
END $$;

-- The condition under which a value, given as SQL, is a key that can have a range.
CREATE OR REPLACE FUNCTION pgpartition.decodable_sql(key_type text, value text) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format(
    CASE
      WHEN key_type IN ('date', 'timestamp', 'timestamptz') THEN 'isfinite(%s)'
      WHEN key_type = 'uuidv7' THEN $sql$substr(%s::text, 15, 1) = '7'$sql$
      WHEN key_type = 'ulid' THEN $sql$%s::text COLLATE "C" ~ '^[0-9A-HJKMNP-TV-Z]{10}'$sql$
      WHEN key_type LIKE 'yyyymm%' THEN
        $sql$%s::text COLLATE "C" ~ '^[1-9][0-9]{3}(0[1-9]|1[0-2])$sql$
          || CASE key_type WHEN 'yyyymm' THEN '' ELSE '(0[1-9]|[12][0-9]|3[01])' END || '$'''
      WHEN key_type LIKE 'functions:%' THEN '%s IS NOT NULL'
      ELSE '%s::numeric BETWEEN -1e28 AND 1e28'
    END,
    value)
$$;
