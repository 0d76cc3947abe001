-- Instants and wall-clock readings as microseconds since 1970. The twin of keys/calendar.ts.

CREATE OR REPLACE FUNCTION pgpartition.timestamp_of(key numeric) RETURNS timestamp
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  -- Whole days are added apart, since a float8 cannot hold every key to the microsecond.
  RETURN timestamp 'epoch'
    + pg_catalog.make_interval(days => floor(key / 86400e6)::integer)
    + (key - floor(key / 86400e6) * 86400e6)::float8 * interval '1 microsecond';
END $$;

CREATE OR REPLACE FUNCTION pgpartition.key_of(moment timestamp) RETURNS numeric
LANGUAGE sql IMMUTABLE AS $$
  SELECT round(extract(epoch FROM moment) * 1000000)
$$;

-- AT TIME ZONE would read a name such as CET as a fixed offset.
CREATE OR REPLACE FUNCTION pgpartition.zone_offset(instant numeric, zone text) RETURNS numeric
LANGUAGE plpgsql SET timezone = 'UTC' AS $$
BEGIN
  -- The SET clause above undoes this on return.
  PERFORM set_config('timezone', zone, true);
  RETURN extract(timezone FROM pgpartition.timestamp_of(instant) AT TIME ZONE 'UTC') * 1000000;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.wall_clock_at(instant numeric, zone text) RETURNS numeric
LANGUAGE sql AS $$
  SELECT instant + CASE zone WHEN 'UTC' THEN 0 ELSE pgpartition.zone_offset(instant, zone) END
$$;

-- The first instant at which the clocks show `wall`. If they skip it: the moment of the jump, or
-- with `carry_over` as long after that as `wall` is into the gap.
CREATE OR REPLACE FUNCTION pgpartition.instant_at(
  wall numeric, zone text, carry_over boolean DEFAULT false)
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

  -- The clocks skip `wall`, so the jump lies between the two: bisect for it.
  WHILE NOT carry_over AND by_old - by_new > 1 LOOP
    middle := div(by_old + by_new, 2);
    IF pgpartition.wall_clock_at(middle, zone) >= wall THEN
      by_old := middle;
    ELSE
      by_new := middle;
    END IF;
  END LOOP;
  RETURN by_old;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.interval_of(duration jsonb) RETURNS interval
LANGUAGE sql IMMUTABLE AS $$
  SELECT make_interval(
    months => (duration->>'months')::integer,
    days => (duration->>'days')::integer,
    secs => (duration->>'milliseconds')::float8 / 1000)
$$;

CREATE OR REPLACE FUNCTION pgpartition.rough_width(duration jsonb) RETURNS numeric
LANGUAGE sql IMMUTABLE AS $$
  SELECT ((duration->>'months')::numeric * 30.436875 + (duration->>'days')::numeric) * 86400e6
    + (duration->>'milliseconds')::numeric * 1000
$$;

-- Months and days go by the zone's calendar, and the rest by exact time.
CREATE OR REPLACE FUNCTION pgpartition.shift(
  instant numeric, duration jsonb, direction integer, zone text)
RETURNS numeric
LANGUAGE sql AS $$
  SELECT direction * (duration->>'milliseconds')::numeric * 1000
    + CASE
        WHEN duration @> '{"months": 0, "days": 0}' THEN instant
        ELSE pgpartition.instant_at(
          pgpartition.key_of(
            pgpartition.timestamp_of(pgpartition.wall_clock_at(instant, zone))
              + direction * pgpartition.interval_of(duration || '{"milliseconds": 0}')),
          zone, true)
      END
$$;


CREATE OR REPLACE FUNCTION pgpartition.key_at(instant numeric, key_type text, zone text)
RETURNS numeric
LANGUAGE sql AS $$
  SELECT pgpartition.wall_clock_at(
    instant, CASE WHEN pgpartition.holds_wall_clock(key_type) THEN zone ELSE 'UTC' END)
$$;

CREATE OR REPLACE FUNCTION pgpartition.key_of_moment(moment text, key_type text, zone text)
RETURNS numeric
LANGUAGE sql AS $$
  SELECT CASE
    WHEN pgpartition.is_integer(key_type) THEN moment::numeric
    WHEN moment LIKE '%Z'
      THEN pgpartition.key_at(pgpartition.key_of(moment::timestamp), key_type, zone)
    WHEN pgpartition.holds_wall_clock(key_type) THEN pgpartition.key_of(moment::timestamp)
    ELSE pgpartition.instant_at(pgpartition.key_of(moment::timestamp), zone)
  END
$$;
