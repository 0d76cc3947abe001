-- The grid that cuts keys into cells. The twin of keys/grid.ts.

-- Division of numerics rounds, which would put a large key into the next cell.
CREATE OR REPLACE FUNCTION pgpartition.floor_to(key numeric, width numeric) RETURNS numeric
LANGUAGE sql IMMUTABLE AS $$
  SELECT key - (key % width + width) % width
$$;

-- What a grid gains from its layout: a key, or a reading of the zone's clocks, that a line falls
-- on.
CREATE OR REPLACE FUNCTION pgpartition.grid_origin(layout jsonb) RETURNS jsonb
LANGUAGE plpgsql AS $$
BEGIN
  IF layout->'origin' IS NULL THEN
    RETURN '{}'::jsonb;
  END IF;
  RETURN jsonb_build_object('origin', pgpartition.key_of_moment(
    layout->>'origin',
    CASE layout->>'type' WHEN 'time' THEN 'timestamp' ELSE 'bigint' END,
    layout->>'timeZone'));
END $$;

-- A grid is {"width": n, "type": "bigint"}, or a duration with its "zone". It may have an "origin".
CREATE OR REPLACE FUNCTION pgpartition.cell_at(
  grid jsonb, key numeric, OUT low numeric, OUT high numeric)
LANGUAGE plpgsql AS $$
DECLARE
  -- 2001-01-01 was a Monday, so that weeks are ISO weeks.
  origin numeric := coalesce((grid->>'origin')::numeric, 978307200e6);
  zone text := grid->>'zone';
  months integer := (grid->>'months')::integer;
  width numeric := coalesce((grid->>'width')::numeric, pgpartition.rough_width(grid));
  half numeric := CASE grid->>'type'
    WHEN 'smallint' THEN 32768
    WHEN 'integer' THEN 2147483648
    WHEN 'numeric' THEN 1e28
    ELSE 9223372036854775808
  END;
  wall timestamp;
  stride interval;
  first_line timestamp;
BEGIN
  IF zone IS NULL THEN
    -- Integers. A cell that reaches an end of the type is open on that side.
    origin := coalesce((grid->>'origin')::numeric, 0);
    low := origin + pgpartition.floor_to(greatest(key, -half) - origin, width);
    high := CASE
      WHEN low + width >= half THEN pgpartition.parse_key(NULL, 'MAXVALUE')
      ELSE low + width
    END;
    low := CASE WHEN low <= -half THEN pgpartition.parse_key(NULL, 'MINVALUE') ELSE low END;
    RETURN;
  ELSIF months = 0
    AND (zone = 'UTC'
      OR NOT ((grid->>'days')::integer > 0 OR (width > 3600e6 AND 86400e6 % width = 0)))
  THEN
    -- Cells of one exact length, whatever the zone's clocks do.
    origin := pgpartition.instant_at(origin, zone);
    low := round(origin + pgpartition.floor_to(key - origin, width));
    high := round(low + width);
    RETURN;
  END IF;

  -- All other cells follow the zone's clocks.
  wall := pgpartition.timestamp_of(pgpartition.wall_clock_at(key, zone));
  stride := pgpartition.interval_of(grid);
  IF months > 0 THEN
    first_line := coalesce(pgpartition.timestamp_of((grid->>'origin')::numeric), '0001-01-01 BC');
    wall := date_trunc('month', wall)
      - make_interval(months => (
          (extract(year FROM wall) - greatest(extract(year FROM first_line), 0)) * 12
            + extract(month FROM wall) - extract(month FROM first_line))::integer % months)
      -- Every month has 28 days.
      + make_interval(days => (extract(day FROM first_line)::integer - 1) % 28)
      + first_line::time::interval;
  ELSE
    wall := pgpartition.timestamp_of(
      origin + pgpartition.floor_to(pgpartition.key_of(wall) - origin, width));
  END IF;

  -- Around a change of the clocks, that may not be the cell that holds `key`.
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

CREATE OR REPLACE FUNCTION pgpartition.cells_ahead(grid jsonb, key numeric, amount integer)
RETURNS numeric
LANGUAGE plpgsql AS $$
BEGIN
  FOR made IN 0..amount LOOP
    key := (pgpartition.cell_at(grid, key)).high;
    EXIT WHEN NOT pgpartition.is_finite(key);
  END LOOP;
  RETURN key;
END $$;
