-- What is due: how far beyond the writes partitions have to reach.

CREATE OR REPLACE FUNCTION pgpartition.horizon_from(grid jsonb, present numeric, premake jsonb)
RETURNS numeric
LANGUAGE sql AS $$
  SELECT CASE jsonb_typeof(premake)
    WHEN 'number' THEN pgpartition.cells_ahead(grid, present, premake::integer)
    ELSE (pgpartition.cell_at(grid, pgpartition.shift(present, premake, 1, grid->>'zone'))).high
  END
$$;

CREATE OR REPLACE FUNCTION pgpartition.look_ahead(
  managed pgpartition.managed_table, level pgpartition.keeper_level, now numeric,
  OUT grid jsonb, OUT start numeric, OUT present numeric, OUT horizon numeric)
LANGUAGE plpgsql AS $$
DECLARE
  zone text := level.layout->>'timeZone';
  by_wall_clock boolean := level.key_type IN ('date', 'timestamp');
  premake jsonb := level.layout->'premake';
  ranges pgpartition.key_range[];
  reach numeric;
  keys numeric[];
  sampled numeric;
  covered numeric;
BEGIN
  start := pgpartition.key_of_moment(level.layout->>'start', level.key_type, coalesce(zone, 'UTC'));

  IF level.layout->>'type' = 'time' THEN
    grid := pgpartition.next_interval(level, pgpartition.key_at(now, level.key_type, zone))
      || jsonb_build_object('zone', CASE WHEN by_wall_clock THEN 'UTC' ELSE zone END);
    present := greatest(pgpartition.key_at(now, level.key_type, zone), start);
    horizon := pgpartition.horizon_from(grid, present, premake);
    -- A wall clock that is about to be put forward reaches the horizon sooner.
    IF by_wall_clock AND (grid->>'milliseconds')::numeric > 0 THEN
      reach := horizon - present;
      horizon := pgpartition.horizon_from(
        grid,
        greatest(
          present,
          greatest(pgpartition.key_at(now + reach, level.key_type, zone), start) - reach),
        premake);
    END IF;
    RETURN;
  END IF;

  ranges := pgpartition.attached(level);
  grid := jsonb_build_object('width', (level.layout->>'interval')::numeric, 'type', level.key_type);
  reach := (grid->>'width')::numeric * (premake::integer + 1);
  -- Where the keys may not be read, the highest partition that is not empty stands for them.
  keys := coalesce(
    pgpartition.highest_keys(level),
    ARRAY(
      SELECT own.low
      FROM unnest(ranges) own
      WHERE pgpartition.is_finite(own.low) AND pgpartition.heap_bytes(own.relation) > 0
      ORDER BY 1 DESC
      LIMIT 1));

  present := coalesce(
    (level.state).covered_from,
    (ranges[1]).low,
    (SELECT greatest(max(last_present), 0) FROM pgpartition.level WHERE table_id = managed.id));
  IF NOT pgpartition.is_finite(present) THEN
    present := least(
      0,
      (SELECT min(edge)
       FROM unnest(ranges) own, unnest(ARRAY[own.low, own.high]) edge
       WHERE pgpartition.is_finite(edge)));
  END IF;
  present := greatest(
    coalesce(start, present),
    (level.state).expired_until,
    CASE cardinality(keys) WHEN 200 THEN pgpartition.highest_trusted_key(keys, reach) END);

  -- The present follows the keys upward, and stops short of one that is far beyond what is covered.
  covered := pgpartition.covered_until(present, level.ranges);
  FOREACH sampled IN ARRAY keys LOOP
    CONTINUE WHEN sampled <= present;
    covered := greatest(covered, pgpartition.cells_ahead(grid, present, premake::integer));
    EXIT WHEN sampled >= covered + reach;
    present := sampled;
  END LOOP;

  -- Keys that outrun `premake` get room for twice their last advance, up to 100 cells.
  horizon := pgpartition.cells_ahead(
    grid,
    present,
    greatest(
      premake::integer,
      least(
        div(2 * greatest(present - (level.state).last_present, 0), (grid->>'width')::numeric),
        100)::integer));
END $$;
