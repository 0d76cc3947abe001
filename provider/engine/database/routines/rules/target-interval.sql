-- What is due: the width of the next partitions under targetSize.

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
