-- Which ranges are due. The planner has the same logic, and a property test holds the two equal.

-- The highest 200 keys, ascending, or NULL if they may not be read.
CREATE OR REPLACE FUNCTION pgpartition.highest_keys(lv pgpartition.keeper_level) RETURNS numeric[]
LANGUAGE plpgsql AS $$
DECLARE
  source regclass;
  keys numeric[] := '{}';
BEGIN
  FOR source IN
    SELECT relation FROM (SELECT r.relation, r.low FROM unnest(lv.ranges) r WHERE r.state = 'attached'
                          UNION ALL SELECT lv.default_partition, -1e31) sources
     WHERE relation IS NOT NULL ORDER BY low DESC
  LOOP
    CONTINUE WHEN cardinality(keys) >= 200 AND source IS DISTINCT FROM lv.default_partition;
    IF NOT pgpartition.is_readable(source) THEN
      RETURN NULL;
    END IF;
    EXECUTE format('SELECT $1 || ARRAY(SELECT %1$I::numeric FROM %2$s source WHERE %1$I IS NOT NULL ORDER BY source.%1$I DESC LIMIT 200)',
                   lv.key_column, source) INTO keys USING keys;
  END LOOP;
  RETURN ARRAY(SELECT key FROM (SELECT key FROM unnest(keys) key ORDER BY key DESC LIMIT 200) top ORDER BY key);
END $$;

-- Leaves out a minority that lies far ahead of the rest, and by more than `slack`.
CREATE OR REPLACE FUNCTION pgpartition.highest_trusted_key(keys numeric[], slack numeric) RETURNS numeric
LANGUAGE sql IMMUTABLE AS $$
  WITH steps AS (
    SELECT at, keys[at + 1] - keys[at] AS step, at >= (cardinality(keys) + 1) / 2 AS suspect
      FROM generate_series(1, cardinality(keys) - 1) at),
  usual AS (SELECT coalesce(percentile_disc(0.5) WITHIN GROUP (ORDER BY step), 0) AS step FROM steps WHERE NOT suspect)
  SELECT keys[coalesce(min(at), cardinality(keys))] FROM steps, usual
   WHERE suspect AND steps.step > slack AND steps.step > 10 * usual.step
$$;

CREATE OR REPLACE FUNCTION pgpartition.next_interval(lv pgpartition.keeper_level, present numeric) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
  current jsonb := coalesce((lv.state).chosen_interval, lv.layout->'interval');
  ideal numeric;
  best jsonb;
BEGIN
  IF NOT lv.layout ? 'targetSize' THEN
    RETURN lv.layout->'interval';
  END IF;
  SELECT (lv.layout#>>'{targetSize,bytes}')::numeric * sum(high - low) / nullif(sum(pgpartition.total_bytes(relation)), 0) INTO ideal
    FROM (SELECT r.* FROM unnest(pgpartition.attached(lv)) r JOIN pg_class c ON c.oid = r.relation
           WHERE pgpartition.is_finite(r.low) AND r.high <= present AND c.relkind <> 'f' ORDER BY r.low DESC LIMIT 3) complete
  HAVING sum(pgpartition.heap_bytes(relation)) > 0;
  SELECT choice INTO best FROM jsonb_array_elements(lv.layout#>'{targetSize,intervals}') choice
   ORDER BY round(abs(ln(pgpartition.rough_width(choice) / ideal)), 9), pgpartition.rough_width(choice) LIMIT 1;
  -- Two and three hours are exactly the margin apart, which rounding must not decide.
  RETURN CASE WHEN abs(ln(pgpartition.rough_width(current) / ideal)) - abs(ln(pgpartition.rough_width(best) / ideal)) > ln(1.5) - 1e-9
              THEN best ELSE current END;
END $$;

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

CREATE OR REPLACE FUNCTION pgpartition.reach_of(lv pgpartition.keeper_level) RETURNS numrange
LANGUAGE sql IMMUTABLE AS $$
  SELECT numrange((lv.reach->lv.key_column->>0)::numeric, (lv.reach->lv.key_column->>1)::numeric)
$$;

-- Where gap filling begins, retention aside.
CREATE OR REPLACE FUNCTION pgpartition.origin_of(lv pgpartition.keeper_level, grid jsonb, start numeric, present numeric)
RETURNS numeric
LANGUAGE plpgsql AS $$
BEGIN
  RETURN (SELECT CASE WHEN start IS NOT NULL THEN (pgpartition.cell_at(grid, start)).low
                ELSE least((pgpartition.cell_at(grid, present)).low, coalesce((lv.state).covered_from, (
                  SELECT min(edge) FROM unnest(pgpartition.attached(lv)) r, unnest(ARRAY[r.low, r.high]) edge
                   WHERE pgpartition.is_finite(edge)))) END);
END $$;

-- Those from the current cell on come first, but in a new level. Past 10,000, history is left to `pulumi up` to explain.
CREATE OR REPLACE FUNCTION pgpartition.due_ranges(
  lv pgpartition.keeper_level, grid jsonb, origin numeric, present numeric, horizon numeric, cutoff numeric, holds nummultirange)
RETURNS numrange[]
LANGUAGE plpgsql AS $$
DECLARE
  current numeric := (pgpartition.cell_at(grid, present)).low;
  reach numrange := pgpartition.reach_of(lv);
  floor numeric := greatest(origin, lower(reach), (lv.state).expired_until,
                            CASE WHEN cutoff IS NOT NULL THEN (pgpartition.cell_at(grid, cutoff)).low END);
  gap numrange;
  cell numrange;
  due numrange[] := '{}';
BEGIN
  FOR gap IN
    SELECT pgpartition.gaps_in(greatest(current, floor), least(horizon, upper(reach)), lv.ranges)
    UNION ALL SELECT pgpartition.gaps_in(floor, least(current, upper(reach)), lv.ranges)
  LOOP
    WHILE NOT isempty(gap) LOOP
      cell := numrange(lower(gap), least((pgpartition.cell_at(grid, lower(gap))).high, upper(gap)));
      gap := gap - cell;
      CONTINUE WHEN pgpartition.is_expired(cell, cutoff, holds);
      IF cardinality(due) = 10000 THEN
        RETURN ARRAY(SELECT each_one FROM unnest(due) each_one WHERE lower(each_one) >= current);
      END IF;
      due := due || cell;
    END LOOP;
  END LOOP;
  RETURN CASE WHEN pgpartition.attached(lv) = '{}' THEN ARRAY(SELECT unnest(due) ORDER BY 1) ELSE due END;
END $$;
