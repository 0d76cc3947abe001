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
