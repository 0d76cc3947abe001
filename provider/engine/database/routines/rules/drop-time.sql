CREATE OR REPLACE FUNCTION pgpartition.undo_window(managed pgpartition.managed_table)
RETURNS interval
LANGUAGE sql IMMUTABLE AS $$ SELECT pgpartition.interval_of(managed.policy->'undoWindow') $$;

-- Whether a range that expires at `moment` is held first. `tightened_cutoff` is its level's.
CREATE OR REPLACE FUNCTION pgpartition.must_hold(
  managed pgpartition.managed_table, high numeric, tightened_cutoff numeric, moment timestamptz)
RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT managed.cutoffs_owed
      OR coalesce(high <= tightened_cutoff, false)
      OR coalesce(moment < greatest(managed.tightened_at, managed.jumped_at)
                           + pgpartition.undo_window(managed), false)
$$;

-- Under keepPartitions, a narrower interval pushes out the old layout's partitions early, and may
-- take longer than the undo window to do so. The margin is for long months and days.
CREATE OR REPLACE FUNCTION pgpartition.is_pushed_out(
  managed pgpartition.managed_table, level pgpartition.keeper_level, span numrange)
RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT coalesce(managed.policy ? 'keepPartitions' AND upper(span) - lower(span) > 1.1 * CASE
    WHEN level.layout->>'type' = 'integer' THEN (level.layout->>'interval')::numeric
    ELSE extract(epoch FROM pgpartition.interval_of(level.layout->'interval')) * 1e6 END, false)
$$;

-- Until when a detached table comes back if it turns out not to be past retention.
CREATE OR REPLACE FUNCTION pgpartition.held_until(
  managed pgpartition.managed_table, held pgpartition.expired_partition)
RETURNS timestamptz
LANGUAGE sql STABLE AS $$
  SELECT greatest(
    held.expired_at + pgpartition.interval_of(managed.policy->'grace'),
    CASE WHEN held.undoable THEN held.expired_at + pgpartition.undo_window(managed) END)
$$;

-- One that awaits its drop can always come back. One that was detached for good is the user's.
CREATE OR REPLACE FUNCTION pgpartition.is_reversible(
  managed pgpartition.managed_table, held pgpartition.expired_partition)
RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT coalesce(held.action = 'drop' AND managed.policy->>'action' = 'drop'
                  OR pgpartition.clock() < pgpartition.held_until(managed, held), false)
$$;

-- Nothing is dropped during its grace, or while a change can still be undone.
CREATE OR REPLACE FUNCTION pgpartition.drop_time(
  m pgpartition.managed_table, e pgpartition.expired_partition)
RETURNS timestamptz
LANGUAGE sql STABLE AS $$
  SELECT greatest(
           pgpartition.held_until(m, e),
           CASE WHEN pgpartition.clock_has_jumped(m) THEN pgpartition.clock() ELSE m.tightened_at END
             + pgpartition.undo_window(m))
   WHERE m.policy->>'action' = 'drop' AND NOT e.restoring
$$;

CREATE OR REPLACE FUNCTION pgpartition.holds_late_rows(managed pgpartition.managed_table)
RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
  SELECT managed.policy->>'action' = 'drop' AND pgpartition.undo_window(managed) > '0'
$$;

-- Late rows put off the drop of the table that they join, so a trickle of them would keep it for
-- ever. Once it would have gone without them, they wait for a table of their own.
CREATE OR REPLACE FUNCTION pgpartition.takes_late_rows(
  managed pgpartition.managed_table, held pgpartition.expired_partition)
RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT NOT pgpartition.holds_late_rows(managed)
      OR pgpartition.clock() < pgpartition.drop_time(managed, held) - held.postponed
$$;

-- The table's undoWindow as it is now, so shortening that frees the disk sooner.
CREATE OR REPLACE FUNCTION pgpartition.kept_until(
  managed pgpartition.managed_table, kept pgpartition.kept_table)
RETURNS timestamptz
LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN pgpartition.clock_has_jumped(managed) THEN pgpartition.clock() ELSE kept.kept_at END
         + pgpartition.interval_of(coalesce(managed.spec->'undoWindow', kept.undo_window))
   WHERE kept.cause <> 'set aside'
$$;

CREATE OR REPLACE FUNCTION pgpartition.is_declared_again(
  managed pgpartition.managed_table, kept pgpartition.kept_table)
RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
  SELECT kept.cause = 'removed' AND EXISTS (
    SELECT FROM jsonb_array_elements((pgpartition.layouts_of(managed))[kept.depth + 1]->'partitions') declared
     WHERE declared->>'name' = kept.detail)
$$;

CREATE OR REPLACE FUNCTION pgpartition.is_due(managed pgpartition.managed_table, kept pgpartition.kept_table)
RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT coalesce(pgpartition.kept_until(managed, kept) <= pgpartition.clock(), false)
     AND pgpartition.is_still_ours(kept) AND NOT pgpartition.is_declared_again(managed, kept)
$$;
