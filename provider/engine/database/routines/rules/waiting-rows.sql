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
  key text := quote_ident(level.key_column);
  -- The type uuid has no min or max, but its text sorts the same way.
  ordered text := pgpartition.ordered_sql(level.key_type, key);
  is_native boolean := level.key_type IN ('date', 'timestamp', 'timestamptz');
BEGIN
  IF level.default_partition IS NULL
    OR pgpartition.heap_bytes(level.default_partition) = 0
    OR NOT pgpartition.is_readable(level.default_partition)
  THEN
    RETURN;
  END IF;
  RETURN QUERY EXECUTE format(
    'SELECT numrange(pgpartition.parse_key($1, min(%1$s)::text),
                     pgpartition.parse_key($1, max(%1$s)::text) + 1),
       count(*)
     FROM %2$s
     WHERE %3$s
     GROUP BY floor(%4$s / %5$s)
     ORDER BY 1 DESC
     LIMIT 20000',
    ordered,
    level.default_partition,
    -- %3$s: the rows whose key can have a range.
    CASE
      WHEN is_native THEN format('isfinite(%s)', key)
      ELSE pgpartition.decodable_sql(level.key_type, key)
    END,
    -- %4$s: the key as a number.
    CASE
      WHEN is_native THEN format('date_part(''epoch'', %s) * 1e6', key)
      ELSE format('pgpartition.parse_key(%L, %s::text)', level.key_type, key)
    END,
    -- %5$s: the width of a group.
    greatest(1, div(coalesce((grid->>'width')::numeric, pgpartition.rough_width(grid)), 8)))
  USING level.key_type;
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
