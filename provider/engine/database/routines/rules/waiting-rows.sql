-- What is due: ranges for the rows that wait in a default partition.

-- The grid for rows in the default partition of a level that has a policy and no layout.
CREATE OR REPLACE FUNCTION pgpartition.fallback_grid(level pgpartition.keeper_level) RETURNS jsonb
LANGUAGE sql STABLE AS $$
  SELECT CASE
    WHEN pgpartition.is_integer(level.key_type) THEN jsonb_build_object(
      'type', level.key_type,
      'width', coalesce(pgpartition.last_width(level), 1000000))
    ELSE '{"months": 0, "days": 1, "milliseconds": 0, "zone": "UTC"}'
  END
$$;

-- The rows in the default partition, in groups narrower than any cell, highest first.
CREATE OR REPLACE FUNCTION pgpartition.waiting_rows(level pgpartition.keeper_level, grid jsonb)
RETURNS TABLE (span numrange, amount bigint)
LANGUAGE plpgsql AS $$
DECLARE
  -- The number of a timestamp is quick to find, and too coarse for the ends of a span.
  is_native boolean := level.key_type IN ('date', 'timestamp', 'timestamptz');
  groups jsonb;
BEGIN
  IF level.default_partition IS NULL
    OR pgpartition.heap_bytes(level.default_partition) = 0
    OR NOT pgpartition.is_readable(level.default_partition)
  THEN
    RETURN;
  END IF;
  groups := pgpartition.value_of(
    format(
      'SELECT pg_catalog.jsonb_agg(found)
       FROM (
         SELECT min(%1$s)::text AS low, max(%1$s)::text AS high, count(*) AS size
         FROM (SELECT key, %4$s AS number FROM (SELECT %6$s FROM %2$s %7$s) keys (key) WHERE %3$s
               OFFSET 0) numbered
         WHERE number IS NOT NULL
         GROUP BY floor(number OPERATOR(pg_catalog./) %5$s)
         ORDER BY min(%1$s) DESC
         LIMIT 20000) found',
      CASE WHEN is_native THEN 'key' ELSE 'number' END,
      level.default_partition,
      pgpartition.decodable_sql(level.key_type, 'key'),
      CASE
        WHEN is_native THEN 'pg_catalog.date_part(''epoch'', key) * 1e6::float8'
        ELSE format('pgpartition.parse_found_key(%L, key::text)', level.key_type)
      END,
      greatest(1, div(coalesce((grid->>'width')::numeric, pgpartition.rough_width(grid)), 8)),
      pgpartition.key_of_level(level),
      -- This brings the keys to the coordinator, which alone has our functions.
      CASE WHEN NOT is_native AND pgpartition.is_distributed(level.relation) THEN 'OFFSET 0' END),
    level.relation)::jsonb;
  RETURN QUERY
    SELECT
      CASE
        WHEN is_native THEN numrange(
          pgpartition.parse_key(level.key_type, low),
          pgpartition.parse_key(level.key_type, high) + 1)
        ELSE numrange(low::numeric, high::numeric + 1)
      END,
      size
    FROM jsonb_to_recordset(groups) listed (low text, high text, size bigint)
    ORDER BY 1 DESC;
END $$;

-- For a statement that runs under the application's search path.
CREATE OR REPLACE FUNCTION pgpartition.parse_found_key(key_type text, printed text) RETURNS numeric
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN pgpartition.parse_key(key_type, printed);
END $$;

-- A range for each cell that has rows waiting outside all of `taken`.
CREATE OR REPLACE FUNCTION pgpartition.stray_ranges(
  level pgpartition.keeper_level, grid jsonb, waiting numrange[], taken numrange[])
RETURNS numrange[]
LANGUAGE plpgsql AS $$
DECLARE
  free nummultirange := nummultirange(pgpartition.reach_of(level)) - coalesce(
    (SELECT range_agg(span)
     FROM (SELECT unnest(taken)
           UNION ALL
           SELECT numrange(own.low, own.high) FROM unnest(level.ranges) own) spans (span)),
    '{}');
  key numeric;
  strays numrange[] := ARRAY[]::numrange[];
BEGIN
  -- A group may lie across the edge of a cell, so both of its ends are tried.
  FOR key IN SELECT unnest(ARRAY[upper(span) - 1, lower(span)]) FROM unnest(waiting) span LOOP
    CONTINUE WHEN key <@ ANY (strays)
      OR NOT (pgpartition.is_integer(level.key_type)
        OR key <@ numrange(pgpartition.key_of('1000-01-01'), pgpartition.key_of('9000-01-01')));
    strays := strays || ARRAY(
      SELECT gap
      FROM pgpartition.cell_at(grid, key) cell,
        unnest(free * nummultirange(numrange(cell.low, cell.high))) gap
      WHERE key <@ gap);
    EXIT WHEN cardinality(strays) = 200;
  END LOOP;
  RETURN strays;
END $$;
