-- What is due: the width of the next partitions under targetSize.

-- The last complete partitions, whose sizes say how fast the table grows.
CREATE OR REPLACE FUNCTION pgpartition.ranges_sampled(
  level pgpartition.keeper_level, present numeric)
RETURNS SETOF pgpartition.key_range
LANGUAGE sql AS $$
  SELECT own.*
  FROM unnest(pgpartition.attached(level)) own
  JOIN pg_class child ON child.oid = own.relation
  WHERE pgpartition.is_finite(own.low)
    AND own.high <= present
    AND child.relkind <> 'f'
  ORDER BY own.low DESC
  LIMIT 3
$$;

CREATE OR REPLACE FUNCTION pgpartition.next_interval(
  level pgpartition.keeper_level, present numeric)
RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
  current jsonb := coalesce((level.state).chosen_interval, level.layout->'interval');
  ideal numeric;
  best jsonb;
BEGIN
  IF NOT level.layout ? 'targetSize' THEN
    RETURN level.layout->'interval';
  END IF;

  SELECT (level.layout#>>'{targetSize,bytes}')::numeric
    * sum(high - low)
    / nullif(sum(pgpartition.total_bytes(relation)), 0)
  INTO ideal
  FROM pgpartition.ranges_sampled(level, present)
  HAVING sum(pgpartition.heap_bytes(relation)) > 0;

  SELECT choice INTO best
  FROM jsonb_array_elements(level.layout#>'{targetSize,intervals}') choice
  ORDER BY round(abs(ln(pgpartition.rough_width(choice) / ideal)), 9),
    pgpartition.rough_width(choice)
  LIMIT 1;

  -- Two and three hours are exactly the margin apart, which rounding must not decide.
  RETURN CASE
    WHEN abs(ln(pgpartition.rough_width(current) / ideal))
      - abs(ln(pgpartition.rough_width(best) / ideal)) > ln(1.5) - 1e-9
    THEN best
    ELSE current
  END;
END $$;
