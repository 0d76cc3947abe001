-- What is due: how far beyond the writes partitions have to reach.

CREATE OR REPLACE FUNCTION pgpartition.horizon_from(grid jsonb, present numeric, premake jsonb) RETURNS numeric
LANGUAGE sql AS $$
  SELECT CASE jsonb_typeof(premake) WHEN 'number' THEN pgpartition.cells_ahead(grid, present, premake::integer)
              ELSE (pgpartition.cell_at(grid, pgpartition.shift(present, premake, 1, grid->>'zone'))).high END
$$;

CREATE OR REPLACE FUNCTION pgpartition.look_ahead(m pgpartition.managed_table, lv pgpartition.keeper_level, now numeric,
  OUT grid jsonb, OUT start numeric, OUT present numeric, OUT horizon numeric)
LANGUAGE plpgsql AS $$
DECLARE
  zone text := lv.layout->>'timeZone';
  by_wall_clock boolean := lv.key_type IN ('date', 'timestamp');
  premake jsonb := lv.layout->'premake';
  ranges pgpartition.key_range[];
  reach numeric;
  keys numeric[];
  sampled numeric;
  covered numeric;
BEGIN
  start := pgpartition.key_of_moment(lv.layout->>'start', lv.key_type, coalesce(zone, 'UTC'));
  IF lv.layout->>'type' = 'time' THEN
    grid := pgpartition.next_interval(lv, pgpartition.key_at(now, lv.key_type, zone))
         || jsonb_build_object('zone', CASE WHEN by_wall_clock THEN 'UTC' ELSE zone END);
    present := greatest(pgpartition.key_at(now, lv.key_type, zone), start);
    horizon := pgpartition.horizon_from(grid, present, premake);
    IF by_wall_clock AND (grid->>'milliseconds')::numeric > 0 THEN
      reach := horizon - present;
      horizon := pgpartition.horizon_from(
        grid, greatest(present, greatest(pgpartition.key_at(now + reach, lv.key_type, zone), start) - reach), premake);
    END IF;
    RETURN;
  END IF;

  ranges := pgpartition.attached(lv);
  grid := jsonb_build_object('width', (lv.layout->>'interval')::numeric, 'type', lv.key_type);
  reach := (grid->>'width')::numeric * (premake::integer + 1);
  keys := coalesce(pgpartition.highest_keys(lv), ARRAY(
    SELECT r.low FROM unnest(ranges) r WHERE pgpartition.is_finite(r.low) AND pgpartition.heap_bytes(r.relation) > 0 ORDER BY 1 DESC LIMIT 1));
  present := coalesce((lv.state).covered_from, (ranges[1]).low,
                      (SELECT greatest(max(last_present), 0) FROM pgpartition.level WHERE table_id = m.id));
  IF NOT pgpartition.is_finite(present) THEN
    present := least(0, (SELECT min(edge) FROM unnest(ranges) r, unnest(ARRAY[r.low, r.high]) edge WHERE pgpartition.is_finite(edge)));
  END IF;
  present := greatest(coalesce(start, present), (lv.state).expired_until,
                      CASE cardinality(keys) WHEN 200 THEN pgpartition.highest_trusted_key(keys, reach) END);
  covered := pgpartition.covered_until(present, lv.ranges);
  FOREACH sampled IN ARRAY keys LOOP
    CONTINUE WHEN sampled <= present;
    covered := greatest(covered, pgpartition.cells_ahead(grid, present, premake::integer));
    EXIT WHEN sampled >= covered + reach;
    present := sampled;
  END LOOP;
  horizon := pgpartition.cells_ahead(grid, present, greatest(premake::integer,
    least(div(2 * greatest(present - (lv.state).last_present, 0), (grid->>'width')::numeric), 100)::integer));
END $$;
