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
   ORDER BY abs(ln(pgpartition.rough_width(choice) / ideal)) LIMIT 1;
  RETURN CASE WHEN abs(ln(pgpartition.rough_width(current) / ideal)) - abs(ln(pgpartition.rough_width(best) / ideal)) > ln(1.5)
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

-- Keys below `cutoff` are past retention, but for those in `holds`. `levels` are all of the table's.
CREATE OR REPLACE FUNCTION pgpartition.retention_of(
  m pgpartition.managed_table, lv pgpartition.keeper_level, levels pgpartition.keeper_level[], now numeric,
  OUT cutoff numeric, OUT holds nummultirange)
LANGUAGE plpgsql AS $$
DECLARE
  zone text := pgpartition.zone_of(m);
  kind text := m.policy#>>'{keep,type}';
  keep jsonb;
  measured text;
  present numeric;
  by_count numeric;
  by_size numeric;
BEGIN
  holds := '{}';
  SELECT column_name INTO measured FROM (
      SELECT layout->>'column', layout->>'type', at FROM unnest(pgpartition.layouts_of(m)) WITH ORDINALITY declared (layout, at)
       WHERE layout->>'type' IN ('time', 'integer') AND pgpartition.has_column(lv.relation, layout->>'column')
      UNION ALL
      SELECT l.key_column, CASE WHEN pgpartition.is_integer(l.key_type) THEN 'integer' ELSE 'time' END, 4 + l.depth
        FROM unnest(levels || lv) l WHERE l.key_type IS NOT NULL
    ) candidates (column_name, type, rank) WHERE type = coalesce(kind, type) ORDER BY rank LIMIT 1;
  -- Retention rests while the table is being copied.
  IF m.policy IS NULL OR measured IS DISTINCT FROM lv.key_column
     OR EXISTS (SELECT FROM pgpartition.conversion WHERE table_id = m.id AND phase <> 'keeping') THEN
    RETURN;
  END IF;
  SELECT coalesce(range_agg(numrange(pgpartition.key_of_moment(hold->>'from', lv.key_type, zone),
                                     pgpartition.key_of_moment(hold->>'to', lv.key_type, zone))), '{}')
    INTO holds FROM jsonb_array_elements(m.policy->'holds') hold;
  SELECT holds + coalesce(range_agg(numrange(low, high)), '{}') INTO holds FROM pgpartition.restored_range
  WHERE table_id = m.id AND pgpartition.key_of(kept_until AT TIME ZONE 'UTC') > now AND lv.relation IN (SELECT pg_partition_ancestors(parent));
  -- A list partition's declared name, which comes second, counts before the name of its table.
  keep := coalesce((SELECT m.policy->'overrides'->label FROM unnest(lv.labels) WITH ORDINALITY named (label, at)
                     WHERE m.policy->'overrides' ? label ORDER BY (at + 1) / 2, at DESC LIMIT 1), m.policy->'keep');
  IF pgpartition.is_integer(lv.key_type) THEN
    present := pgpartition.highest_trusted_key(pgpartition.highest_keys(lv), least((keep->>'distance')::numeric, 1e30, (
      SELECT r.high - r.low FROM unnest(pgpartition.attached(lv)) r
       WHERE pgpartition.is_finite(r.low) AND pgpartition.is_finite(r.high) ORDER BY r.low DESC LIMIT 1)));
    cutoff := present - (keep->>'distance')::numeric;
  ELSE
    present := pgpartition.key_at(now, lv.key_type, zone);
    IF keep IS NOT NULL THEN
      cutoff := pgpartition.key_at(pgpartition.shift(now, keep->'duration', -1, zone), lv.key_type, zone);
    END IF;
  END IF;
  IF m.policy ? 'keepPartitions' THEN
    SELECT CASE WHEN pgpartition.is_finite(r.low) THEN r.low END INTO by_count FROM unnest(lv.ranges) r
     WHERE r.state <> 'gone' AND r.low <= present ORDER BY r.low DESC OFFSET (m.policy->>'keepPartitions')::integer - 1 LIMIT 1;
  END IF;
  IF m.policy ? 'maxBytes' THEN
    SELECT max(high) INTO by_size FROM (
      SELECT r.high, sum(pgpartition.total_bytes(r.relation)) OVER (ORDER BY r.high DESC) AS bytes
        FROM unnest(levels) l, unnest(l.ranges) r
       WHERE l.key_column = lv.key_column AND NOT l.reach ? l.key_column AND r.state <> 'gone') running
     WHERE bytes > (m.policy->>'maxBytes')::numeric;
  END IF;
  cutoff := greatest(cutoff, by_count, by_size);
  cutoff := CASE WHEN cutoff <= present THEN cutoff WHEN cutoff > present THEN present END;
  -- The partitions of a rollup's bucket expire together.
  SELECT least(cutoff, min((pgpartition.cell_at(pgpartition.rollup_grid(r, lv.key_type), cutoff)).low)) INTO cutoff
  FROM pgpartition.rollup r WHERE r.table_id = m.id AND pgpartition.is_finite(cutoff);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.is_expired(span numrange, cutoff numeric, holds nummultirange) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$ SELECT coalesce(upper(span) <= cutoff, false) AND NOT span && holds $$;

-- Whether a level lies within a partition that is itself past retention.
CREATE OR REPLACE FUNCTION pgpartition.leaves_whole(
  m pgpartition.managed_table, lv pgpartition.keeper_level, levels pgpartition.keeper_level[], now numeric)
RETURNS boolean
LANGUAGE sql AS $$
  SELECT lv.reach <> '{}' AND EXISTS (
    SELECT FROM unnest(levels) above, unnest(above.ranges) r, pgpartition.retention_of(m, above, levels, now) kept
     WHERE above.depth < lv.depth AND r.relation IN (SELECT pg_partition_ancestors(lv.relation))
       AND pgpartition.is_expired(numrange(r.low, r.high), kept.cutoff, kept.holds))
$$;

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

-- The grid for rows in the default partition of a level that has a policy and no layout.
CREATE OR REPLACE FUNCTION pgpartition.fallback_grid(lv pgpartition.keeper_level) RETURNS jsonb
LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN pgpartition.is_integer(lv.key_type) THEN jsonb_build_object('type', lv.key_type, 'width', coalesce((
                SELECT r.high - r.low FROM unnest(pgpartition.attached(lv)) r
                 WHERE pgpartition.is_finite(r.low) AND pgpartition.is_finite(r.high) ORDER BY r.low DESC LIMIT 1), 1000000))
              ELSE '{"months": 0, "days": 1, "milliseconds": 0, "zone": "UTC"}' END
$$;

-- The rows in the default partition, in clusters narrower than any cell, highest first.
CREATE OR REPLACE FUNCTION pgpartition.waiting_rows(lv pgpartition.keeper_level, grid jsonb)
RETURNS TABLE (span numrange, amount bigint)
LANGUAGE plpgsql AS $$
DECLARE
  key text := quote_ident(lv.key_column);
  ordered text := key || CASE lv.key_type WHEN 'uuidv7' THEN '::text COLLATE "C"' ELSE '' END;
BEGIN
  IF lv.default_partition IS NULL OR pgpartition.heap_bytes(lv.default_partition) = 0
     OR NOT pgpartition.is_readable(lv.default_partition) THEN
    RETURN;
  END IF;
  RETURN QUERY EXECUTE format(
    'SELECT numrange(pgpartition.parse_key($1, min(%1$s)::text), pgpartition.parse_key($1, max(%1$s)::text) + 1), count(*)
       FROM %2$s WHERE %3$s GROUP BY floor(%4$s / %5$s) ORDER BY 1 DESC LIMIT 20000',
    ordered, lv.default_partition,
    CASE WHEN lv.key_type = 'uuidv7' THEN format('substr(%s::text, 15, 1) = ''7''', key)
         WHEN pgpartition.unit_of(lv.key_type) IS NULL THEN format('isfinite(%s)', key) ELSE key || ' IS NOT NULL' END,
    CASE WHEN pgpartition.unit_of(lv.key_type) IS NULL THEN format('date_part(''epoch'', %s) * 1e6', key)
         ELSE format('pgpartition.parse_key(%L, %s::text)', lv.key_type, key) END,
    greatest(1, div(coalesce((grid->>'width')::numeric, pgpartition.rough_width(grid)), 8))) USING lv.key_type;
END $$;

-- A range for each cell that has rows waiting outside all of `taken`.
CREATE OR REPLACE FUNCTION pgpartition.stray_ranges(lv pgpartition.keeper_level, grid jsonb, waiting numrange[], taken numrange[])
RETURNS numrange[]
LANGUAGE plpgsql AS $$
DECLARE
  free nummultirange := nummultirange(pgpartition.reach_of(lv)) - coalesce((
    SELECT range_agg(span) FROM (SELECT unnest(taken) UNION ALL SELECT numrange(r.low, r.high) FROM unnest(lv.ranges) r) spans (span)), '{}');
  key numeric;
  strays numrange[] := '{}';
BEGIN
  FOR key IN SELECT unnest(ARRAY[upper(span) - 1, lower(span)]) FROM unnest(waiting) span LOOP
    CONTINUE WHEN key <@ ANY (strays) OR NOT (pgpartition.is_integer(lv.key_type)
      OR key <@ numrange(pgpartition.key_of('1000-01-01'), pgpartition.key_of('9000-01-01')));
    strays := strays || ARRAY(
      SELECT gap FROM pgpartition.cell_at(grid, key) cell, unnest(free * nummultirange(numrange(cell.low, cell.high))) gap WHERE key <@ gap);
    EXIT WHEN cardinality(strays) = 200;
  END LOOP;
  RETURN strays;
END $$;
