-- What may be dropped: a cutoff that moves much further in one pass than it usually does is no
-- routine expiry. The routines in pace/ record how it moves.

CREATE OR REPLACE FUNCTION pgpartition.allowance(stride numeric, at_least numeric) RETURNS numeric
LANGUAGE sql IMMUTABLE AS $$ SELECT greatest(4 * stride, at_least) $$;

CREATE OR REPLACE FUNCTION pgpartition.clock_advance(managed pgpartition.managed_table)
RETURNS numeric
LANGUAGE sql STABLE AS $$
  SELECT coalesce(extract(epoch FROM pgpartition.clock() - managed.clock_seen) * 1e6, 0)
$$;

-- A pause of up to a week is never a jump.
CREATE OR REPLACE FUNCTION pgpartition.clock_allowance(stride numeric) RETURNS numeric
LANGUAGE sql IMMUTABLE AS $$ SELECT pgpartition.allowance(stride, 7 * 86400e6) $$;

CREATE OR REPLACE FUNCTION pgpartition.clock_has_jumped(managed pgpartition.managed_table)
RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT pgpartition.clock_advance(managed) > pgpartition.clock_allowance(managed.clock_stride)
$$;

CREATE OR REPLACE FUNCTION pgpartition.clock_was_set_back(managed pgpartition.managed_table)
RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT pgpartition.clock_advance(managed) < -pgpartition.clock_allowance(0)
$$;

-- Under keepPartitions it is routine for a new current partition to push out the oldest. Returns
-- whether one that fills a gap in the past has done so, as for late rows.
CREATE OR REPLACE FUNCTION pgpartition.was_backfilled(
  managed pgpartition.managed_table, level pgpartition.keeper_level)
RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT EXISTS (
    SELECT FROM pgpartition.pace
    WHERE (table_id, relation, gauge) = (managed.id, level.relation, 'count')
      AND reading < pgpartition.count_cutoff(
        level, (managed.policy->>'keepPartitions')::integer, counted_from))
$$;

-- For the highest key of a level, or the size of the table.
CREATE OR REPLACE FUNCTION pgpartition.reading_has_jumped(last pgpartition.pace, reading numeric)
RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$ SELECT coalesce(reading - last.reading > last.allowance, false) $$;
