-- What is due: how far beyond the writes partitions have to reach.

CREATE OR REPLACE FUNCTION pgpartition.horizon_from(grid jsonb, present numeric, premake jsonb)
RETURNS numeric
LANGUAGE sql AS $$
  SELECT CASE jsonb_typeof(premake)
    WHEN 'number' THEN pgpartition.cells_ahead(grid, present, premake::integer)
    ELSE (pgpartition.cell_at(grid, pgpartition.shift(present, premake, 1, grid->>'zone'))).high
  END
$$;

-- What the next insert gets from the sequence of a column, if it has one.
CREATE OR REPLACE FUNCTION pgpartition.next_in_sequence(root regclass, key_name name)
RETURNS numeric
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $query$
DECLARE
  source record;
  next_key numeric;
BEGIN
  FOR source IN
\i key-sequence.sql
  LOOP
    EXECUTE format('SELECT last_value::numeric + is_called::integer * $1 FROM %s', source.name)
    INTO next_key
    USING source.increment;
  END LOOP;
  RETURN next_key;
END $query$;

-- Whether a level lies within a range of another key that takes no current writes, for all we know.
CREATE OR REPLACE FUNCTION pgpartition.is_past(level pgpartition.keeper_level, now numeric)
RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
  SELECT EXISTS (
    SELECT FROM jsonb_each(level.reach)
    WHERE key <> level.key_column AND (value->>1)::numeric <= now)
$$;

-- Where the keys are now, if they have begun again below all that the level has known.
CREATE OR REPLACE FUNCTION pgpartition.restarted_at(
  level pgpartition.keeper_level, keys numeric[], floor numeric, start numeric)
RETURNS numeric
LANGUAGE plpgsql AS $$
DECLARE
  present numeric := keys[cardinality(keys)];
  next_key numeric;
BEGIN
  -- A level below another may be empty because its own keys are still to come.
  IF present >= floor OR level.depth > 0 OR level.state IS NULL AND level.ranges = '{}' THEN
    RETURN NULL;
  END IF;
  next_key := pgpartition.next_in_sequence(level.relation, level.key_column);
  IF next_key IS NOT NULL THEN
    present := greatest(next_key, present, start);
  END IF;
  RETURN CASE WHEN present < floor AND present >= coalesce(start, present) THEN present END;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.look_ahead(
  managed pgpartition.managed_table, level pgpartition.keeper_level, now numeric,
  OUT grid jsonb, OUT start numeric, OUT present numeric, OUT horizon numeric)
LANGUAGE plpgsql AS $$
DECLARE
  zone text := level.layout->>'timeZone';
  by_wall_clock boolean := pgpartition.holds_wall_clock(level.key_type);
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
      || jsonb_build_object('zone', CASE WHEN by_wall_clock THEN 'UTC' ELSE zone END)
      || pgpartition.grid_origin(level.layout);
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
  grid := jsonb_build_object('width', (level.layout->>'interval')::numeric, 'type', level.key_type)
    || pgpartition.grid_origin(level.layout);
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
    (SELECT greatest(max(last_present), 0)
     FROM pgpartition.level sibling
     WHERE table_id = managed.id
       AND pg_partition_root(sibling.relation) = pgpartition.relation_of(managed)));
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

  present := coalesce(pgpartition.restarted_at(level, keys, present, start), present);

  -- The present follows the keys upward, and stops short of one that is far beyond what is covered.
  covered := pgpartition.covered_until(present, level.ranges);
  FOREACH sampled IN ARRAY keys LOOP
    CONTINUE WHEN sampled <= present;
    covered := greatest(covered, pgpartition.cells_ahead(grid, present, premake::integer));
    EXIT WHEN sampled >= covered + reach;
    present := sampled;
  END LOOP;

  -- With no default partition to catch it, no row would ever show that the sequence has moved on.
  IF (level.default_partition IS NULL OR ranges = '{}') AND NOT pgpartition.is_past(level, now) THEN
    sampled := pgpartition.next_in_sequence(pgpartition.relation_of(managed), level.key_column);
    IF ranges = '{}' AND start IS NULL OR sampled - present <= 1000 * (grid->>'width')::numeric THEN
      present := greatest(present, sampled - 1);
    END IF;
  END IF;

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
