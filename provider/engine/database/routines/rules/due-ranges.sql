-- What is due: the ranges up to the horizon that have no partition.

-- Where gap filling begins, retention aside.
CREATE OR REPLACE FUNCTION pgpartition.origin_of(
  level pgpartition.keeper_level, grid jsonb, start numeric, present numeric)
RETURNS numeric
LANGUAGE plpgsql AS $$
DECLARE
  began numeric := (level.state).covered_from;
BEGIN
  IF start IS NOT NULL THEN
    RETURN (pgpartition.cell_at(grid, start)).low;
  ELSIF began IS NULL THEN
    SELECT min(edge) INTO began
    FROM unnest(pgpartition.attached(level)) own, unnest(ARRAY[own.low, own.high]) edge
    WHERE pgpartition.is_finite(edge);
  END IF;
  RETURN least((pgpartition.cell_at(grid, present)).low, began);
END $$;

-- Those from the current cell on come first, but in a new level. Past 10,000, history is left to
-- `pulumi up` to explain.
CREATE OR REPLACE FUNCTION pgpartition.due_ranges(
  level pgpartition.keeper_level, grid jsonb, origin numeric, present numeric, horizon numeric,
  cutoff numeric, holds nummultirange)
RETURNS numrange[]
LANGUAGE plpgsql AS $$
DECLARE
  reach numrange := pgpartition.reach_of(level);
  floor numeric := greatest(
    origin,
    lower(reach),
    CASE
      -- The keys have begun again.
      WHEN pgpartition.is_integer(level.key_type) AND present < (level.state).expired_until
        THEN (pgpartition.cell_at(grid, present)).low
      ELSE (level.state).expired_until
    END,
    CASE WHEN cutoff IS NOT NULL THEN (pgpartition.cell_at(grid, cutoff)).low END);
  missing nummultirange := pgpartition.gaps_in(floor, least(horizon, upper(reach)), level.ranges);
  ahead nummultirange;
  gap numrange;
  cell numrange;
  due numrange[] := ARRAY[]::numrange[];
BEGIN
  IF isempty(missing) THEN
    RETURN due;
  END IF;
  ahead := nummultirange(numrange((pgpartition.cell_at(grid, present)).low, NULL));
  FOR gap IN SELECT unnest(missing * ahead) UNION ALL SELECT unnest(missing - ahead) LOOP
    WHILE NOT isempty(gap) LOOP
      cell := numrange(lower(gap), least((pgpartition.cell_at(grid, lower(gap))).high, upper(gap)));
      gap := gap - cell;
      CONTINUE WHEN pgpartition.is_expired(cell, cutoff, holds);
      IF cardinality(due) = 10000 THEN
        RETURN ARRAY(SELECT span FROM unnest(due) span WHERE span <@ ahead);
      END IF;
      due := due || cell;
    END LOOP;
  END LOOP;
  IF pgpartition.attached(level) = '{}' THEN
    RETURN ARRAY(SELECT unnest(due) ORDER BY 1);
  END IF;
  RETURN due;
END $$;
