-- Keys as numbers, and the grid that cuts them into cells: the keeper's side of keys/.

CREATE OR REPLACE FUNCTION pgpartition.timestamp_of(key numeric) RETURNS timestamp
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  RETURN timestamp 'epoch' + make_interval(days => floor(key / 86400e6)::integer)
         + (key - floor(key / 86400e6) * 86400e6)::float8 * interval '1 microsecond';
END $$;

CREATE OR REPLACE FUNCTION pgpartition.key_of(moment timestamp) RETURNS numeric
LANGUAGE sql IMMUTABLE AS $$ SELECT round(extract(epoch FROM moment) * 1000000) $$;

-- Division of numerics rounds, which would put a large key into the next cell.
CREATE OR REPLACE FUNCTION pgpartition.floor_to(key numeric, width numeric) RETURNS numeric
LANGUAGE sql IMMUTABLE AS $$ SELECT key - (key % width + width) % width $$;

CREATE OR REPLACE FUNCTION pgpartition.is_finite(key numeric) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$ SELECT abs(key) < 1e29 $$;

CREATE OR REPLACE FUNCTION pgpartition.is_integer(key_type text) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$ SELECT key_type IN ('smallint', 'integer', 'bigint') $$;

-- Microseconds to a unit, for a key that is not a date or a timestamp.
CREATE OR REPLACE FUNCTION pgpartition.unit_of(key_type text) RETURNS numeric
LANGUAGE sql IMMUTABLE AS $$
  SELECT CASE WHEN key_type = 'epoch-seconds' THEN 1000000 WHEN key_type IN ('epoch-milliseconds', 'uuidv7') THEN 1000
              WHEN key_type NOT IN ('date', 'timestamp', 'timestamptz') THEN 1 END
$$;

-- MINVALUE and MAXVALUE are 2 to the 100th, and the timestamp infinity is 2 to the 99th.
CREATE OR REPLACE FUNCTION pgpartition.parse_key(key_type text, printed text) RETURNS numeric
LANGUAGE sql STABLE AS $$
  SELECT CASE
    WHEN printed = 'MAXVALUE' THEN 1267650600228229401496703205376
    WHEN printed = 'MINVALUE' THEN -1267650600228229401496703205376
    WHEN printed = 'infinity' THEN 633825300114114700748351602688
    WHEN printed = '-infinity' THEN -633825300114114700748351602688
    WHEN key_type = 'timestamptz' THEN pgpartition.key_of(printed::timestamptz AT TIME ZONE 'UTC')
    WHEN key_type IN ('date', 'timestamp') THEN pgpartition.key_of(printed::timestamp)
    WHEN key_type = 'uuidv7' THEN ('x' || translate(left(printed, 13), '-', ''))::bit(48)::bigint * 1000::numeric
    ELSE printed::numeric * pgpartition.unit_of(key_type) END
$$;

CREATE OR REPLACE FUNCTION pgpartition.key_literal(key_type text, key numeric) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT CASE
    WHEN abs(key) > 1e30 THEN CASE WHEN key > 0 THEN 'MAXVALUE' ELSE 'MINVALUE' END
    ELSE quote_literal(CASE
      WHEN key_type = 'uuidv7' THEN rpad(lpad(to_hex(div(greatest(key, 0), 1000)::bigint), 12, '0'), 32, '0')
      WHEN key_type = 'date' THEN to_char(pgpartition.timestamp_of(key), 'YYYY-MM-DD')
      WHEN key_type IN ('timestamp', 'timestamptz') THEN to_char(pgpartition.timestamp_of(key), 'YYYY-MM-DD HH24:MI:SS.US+00')
      ELSE div(key, pgpartition.unit_of(key_type))::text END) END
$$;

-- AT TIME ZONE would read a name such as CET as a fixed offset.
CREATE OR REPLACE FUNCTION pgpartition.zone_offset(instant numeric, zone text) RETURNS numeric
LANGUAGE plpgsql SET timezone = 'UTC' AS $$
BEGIN
  PERFORM set_config('timezone', zone, true);
  RETURN extract(timezone FROM pgpartition.timestamp_of(instant) AT TIME ZONE 'UTC') * 1000000;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.wall_clock_at(instant numeric, zone text) RETURNS numeric
LANGUAGE sql AS $$
  SELECT instant + CASE zone WHEN 'UTC' THEN 0 ELSE pgpartition.zone_offset(instant, zone) END
$$;

-- The first instant at which the clocks show `wall`. If they skip it: the moment of the jump, or
-- with `carry_over` as long after that as `wall` is into the gap.
CREATE OR REPLACE FUNCTION pgpartition.instant_at(wall numeric, zone text, carry_over boolean DEFAULT false)
RETURNS numeric
LANGUAGE plpgsql AS $$
DECLARE
  by_old numeric;
  by_new numeric;
  middle numeric;
BEGIN
  IF zone = 'UTC' THEN
    RETURN wall;
  END IF;
  by_old := wall - pgpartition.zone_offset(wall - 86400e6, zone);
  by_new := wall - pgpartition.zone_offset(wall + 86400e6, zone);
  IF pgpartition.wall_clock_at(by_old, zone) = wall THEN
    RETURN by_old;
  ELSIF pgpartition.wall_clock_at(by_new, zone) = wall THEN
    RETURN by_new;
  END IF;
  WHILE NOT carry_over AND by_old - by_new > 1 LOOP
    middle := div(by_old + by_new, 2);
    IF pgpartition.wall_clock_at(middle, zone) >= wall THEN by_old := middle; ELSE by_new := middle; END IF;
  END LOOP;
  RETURN by_old;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.interval_of(duration jsonb) RETURNS interval
LANGUAGE sql IMMUTABLE AS $$
  SELECT make_interval(months => (duration->>'months')::integer, days => (duration->>'days')::integer,
                       secs => (duration->>'milliseconds')::float8 / 1000)
$$;

CREATE OR REPLACE FUNCTION pgpartition.rough_width(duration jsonb) RETURNS numeric
LANGUAGE sql IMMUTABLE AS $$
  SELECT ((duration->>'months')::numeric * 30.436875 + (duration->>'days')::numeric) * 86400e6
         + (duration->>'milliseconds')::numeric * 1000
$$;

-- Months and days go by the zone's calendar, and the rest by exact time.
CREATE OR REPLACE FUNCTION pgpartition.shift(instant numeric, duration jsonb, direction integer, zone text)
RETURNS numeric
LANGUAGE sql AS $$
  SELECT direction * (duration->>'milliseconds')::numeric * 1000
       + CASE WHEN duration @> '{"months": 0, "days": 0}' THEN instant ELSE pgpartition.instant_at(pgpartition.key_of(
           pgpartition.timestamp_of(pgpartition.wall_clock_at(instant, zone))
           + direction * pgpartition.interval_of(duration || '{"milliseconds": 0}')), zone, true) END
$$;

-- `date` and `timestamp` keys hold what the clocks of the layout's zone show.
CREATE OR REPLACE FUNCTION pgpartition.key_at(instant numeric, key_type text, zone text) RETURNS numeric
LANGUAGE sql AS $$
  SELECT pgpartition.wall_clock_at(instant, CASE WHEN key_type IN ('date', 'timestamp') THEN zone ELSE 'UTC' END)
$$;

CREATE OR REPLACE FUNCTION pgpartition.key_of_moment(moment text, key_type text, zone text) RETURNS numeric
LANGUAGE sql AS $$
  SELECT CASE WHEN pgpartition.is_integer(key_type) THEN moment::numeric
              WHEN moment LIKE '%Z' THEN pgpartition.key_at(pgpartition.key_of(moment::timestamp), key_type, zone)
              WHEN key_type IN ('date', 'timestamp') THEN pgpartition.key_of(moment::timestamp)
              ELSE pgpartition.instant_at(pgpartition.key_of(moment::timestamp), zone) END
$$;

-- A grid is {"width": n, "type": "bigint"}, or a duration with its "zone".
CREATE OR REPLACE FUNCTION pgpartition.cell_at(grid jsonb, key numeric, OUT low numeric, OUT high numeric)
LANGUAGE plpgsql AS $$
DECLARE
  -- 2001-01-01 was a Monday, so that weeks are ISO weeks.
  origin numeric := 978307200e6;
  zone text := grid->>'zone';
  months integer := grid->>'months';
  width numeric := coalesce((grid->>'width')::numeric, pgpartition.rough_width(grid));
  half numeric := CASE grid->>'type' WHEN 'smallint' THEN 32768 WHEN 'integer' THEN 2147483648 ELSE 9223372036854775808 END;
  wall timestamp;
  stride interval;
BEGIN
  IF zone IS NULL THEN
    low := pgpartition.floor_to(greatest(key, -half), width);
    high := CASE WHEN low + width >= half THEN pgpartition.parse_key(NULL, 'MAXVALUE') ELSE low + width END;
    low := CASE WHEN low <= -half THEN pgpartition.parse_key(NULL, 'MINVALUE') ELSE low END;
    RETURN;
  ELSIF months = 0 AND (zone = 'UTC' OR NOT ((grid->>'days')::integer > 0 OR (width > 3600e6 AND 86400e6 % width = 0))) THEN
    origin := pgpartition.instant_at(origin, zone);
    low := round(origin + pgpartition.floor_to(key - origin, width));
    high := round(low + width);
    RETURN;
  END IF;
  wall := pgpartition.timestamp_of(pgpartition.wall_clock_at(key, zone));
  stride := pgpartition.interval_of(grid);
  IF months > 0 THEN
    wall := date_trunc('month', wall);
    wall := wall - make_interval(months => (extract(year FROM wall) * 12 + extract(month FROM wall) - 1)::integer % months);
  ELSE
    wall := pgpartition.timestamp_of(origin + pgpartition.floor_to(pgpartition.key_of(wall) - origin, width));
  END IF;
  WHILE pgpartition.instant_at(pgpartition.key_of(wall), zone) > key LOOP
    wall := wall - stride;
  END LOOP;
  high := pgpartition.instant_at(pgpartition.key_of(wall), zone);
  WHILE high <= key LOOP
    low := high;
    wall := wall + stride;
    high := pgpartition.instant_at(pgpartition.key_of(wall), zone);
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.cells_ahead(grid jsonb, key numeric, amount integer) RETURNS numeric
LANGUAGE plpgsql AS $$
BEGIN
  FOR made IN 0..amount LOOP
    key := (pgpartition.cell_at(grid, key)).high;
    EXIT WHEN NOT pgpartition.is_finite(key);
  END LOOP;
  RETURN key;
END $$;

-- The parts of a span that none of `taken` covers.
CREATE OR REPLACE FUNCTION pgpartition.gaps_in(low numeric, high numeric, taken pgpartition.key_range[])
RETURNS SETOF numrange
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN QUERY SELECT unnest(nummultirange(numrange(gaps_in.low, greatest(gaps_in.low, gaps_in.high))) - coalesce(range_agg(numrange(t.low, t.high)), '{}'))
    FROM unnest(taken) t;
END $$;

-- Where the unbroken cover that holds `key` ends. That is `key` itself when nothing holds it.
CREATE OR REPLACE FUNCTION pgpartition.covered_until(key numeric, taken pgpartition.key_range[]) RETURNS numeric
LANGUAGE sql STABLE AS $$ SELECT min(lower(gap)) FROM pgpartition.gaps_in(key, 1e31, taken) gap $$;
