-- What may be dropped: how long a table that has left its parent waits first.

CREATE OR REPLACE FUNCTION pgpartition.undo_window(managed pgpartition.managed_table)
RETURNS interval
LANGUAGE sql IMMUTABLE AS $$ SELECT pgpartition.interval_of(managed.policy->'undoWindow') $$;

-- A clock that jumps ahead would end every wait, so they all begin again.
CREATE OR REPLACE FUNCTION pgpartition.wait_start(
  managed pgpartition.managed_table, recorded timestamptz)
RETURNS timestamptz
LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN pgpartition.clock_has_jumped(managed) THEN pgpartition.clock() ELSE recorded END
$$;

-- Under keepPartitions, a narrower interval pushes out the old layout's partitions early, and may
-- take longer than the undo window to do so. The margin is for long months and days.
CREATE OR REPLACE FUNCTION pgpartition.is_pushed_out(
  managed pgpartition.managed_table, level pgpartition.keeper_level, span numrange)
RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT coalesce(
    managed.policy ? 'keepPartitions'
      AND upper(span) - lower(span) > 1.1 * CASE
        WHEN level.layout->>'type' = 'integer' THEN (level.layout->>'interval')::numeric
        ELSE extract(epoch FROM pgpartition.interval_of(level.layout->'interval')) * 1e6
      END,
    false)
$$;

-- Whether a range that expires at `moment` waits out the undo window first.
CREATE OR REPLACE FUNCTION pgpartition.must_hold(
  managed pgpartition.managed_table, level pgpartition.keeper_level, span numrange,
  moment timestamptz)
RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN managed.cutoffs_owed
    OR pgpartition.is_expired(span, (level.state).tightened_cutoff, '{}')
    OR coalesce(moment < greatest(managed.tightened_at, managed.jumped_at)
                           + pgpartition.undo_window(managed), false)
    OR pgpartition.is_pushed_out(managed, level, span);
END $$;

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

-- Whether the policy was deployed for an earlier table of this name. It then expires nothing.
CREATE OR REPLACE FUNCTION pgpartition.is_inherited(managed pgpartition.managed_table)
RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN managed.policy IS NOT NULL
    AND (managed.policy_is_inherited
      OR coalesce(managed.relation <> pgpartition.relation_of(managed), false)
        AND NOT EXISTS (SELECT FROM pgpartition.conversion WHERE table_id = managed.id));
END $$;

-- No program may declare such a policy, so nothing is dropped under it but by its own deployment.
CREATE OR REPLACE FUNCTION pgpartition.awaits_deployment(managed pgpartition.managed_table)
RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT managed.policy IS NOT NULL
    AND (managed.policy_is_pending OR pgpartition.is_inherited(managed))
    AND pg_catalog.current_setting('pgpartition.is_deploying', true) IS DISTINCT FROM 'on'
$$;

-- Whether a rollup that the policy's program declares has not been deployed yet.
CREATE OR REPLACE FUNCTION pgpartition.awaits_rollup(managed pgpartition.managed_table)
RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN managed.awaited_rollups IS NOT NULL AND EXISTS (
    SELECT FROM jsonb_array_elements(managed.awaited_rollups) awaited
    WHERE NOT EXISTS (
      SELECT FROM pgpartition.rollup
      WHERE table_id = managed.id AND holder IS NOT NULL AND spec @> awaited));
END $$;

-- Nothing is dropped during its grace, or while a change can still be undone. NULL is never.
CREATE OR REPLACE FUNCTION pgpartition.drop_time(
  managed pgpartition.managed_table, held pgpartition.expired_partition)
RETURNS timestamptz
LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF (managed.policy->>'action' = 'drop' AND NOT held.restoring) IS NOT TRUE
    OR pgpartition.awaits_deployment(managed)
    OR pgpartition.awaits_rollup(managed)
  THEN
    RETURN NULL;
  END IF;
  RETURN greatest(
    pgpartition.held_until(managed, held),
    pgpartition.wait_start(managed, managed.tightened_at) + pgpartition.undo_window(managed));
END $$;

CREATE OR REPLACE FUNCTION pgpartition.may_drop(
  managed pgpartition.managed_table, held pgpartition.expired_partition, moment timestamptz)
RETURNS boolean
LANGUAGE sql STABLE AS $$ SELECT coalesce(pgpartition.drop_time(managed, held) <= moment, false) $$;

-- Whether a partition that is detached at `moment` can be dropped straight away.
CREATE OR REPLACE FUNCTION pgpartition.may_drop_at_once(
  managed pgpartition.managed_table, level pgpartition.keeper_level, span numrange,
  moment timestamptz)
RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
DECLARE
  held pgpartition.expired_partition;
BEGIN
  held.expired_at := moment;
  held.undoable := pgpartition.must_hold(managed, level, span, moment);
  held.restoring := false;
  RETURN pgpartition.may_drop(managed, held, moment);
END $$;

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
      OR (pgpartition.clock() < pgpartition.drop_time(managed, held) - held.postponed) IS TRUE
$$;

-- The table's undoWindow as it is now, so shortening that frees the disk sooner.
CREATE OR REPLACE FUNCTION pgpartition.kept_until(
  managed pgpartition.managed_table, kept pgpartition.kept_table)
RETURNS timestamptz
LANGUAGE sql STABLE AS $$
  SELECT pgpartition.wait_start(managed, kept.kept_at)
    + pgpartition.interval_of(coalesce(managed.spec->'undoWindow', kept.undo_window))
  WHERE kept.cause <> 'set aside'
$$;

CREATE OR REPLACE FUNCTION pgpartition.is_declared_again(
  managed pgpartition.managed_table, kept pgpartition.kept_table)
RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
  SELECT kept.cause = 'removed' AND EXISTS (
    SELECT FROM jsonb_array_elements(
      (pgpartition.layouts_of(managed))[kept.depth + 1]->'partitions') declared
    WHERE declared->>'name' = kept.detail)
$$;

CREATE OR REPLACE FUNCTION pgpartition.may_drop_kept(
  managed pgpartition.managed_table, kept pgpartition.kept_table)
RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT coalesce(pgpartition.kept_until(managed, kept) <= pgpartition.clock(), false)
    AND pgpartition.is_still_ours(kept)
    AND NOT pgpartition.is_declared_again(managed, kept)
    AND NOT EXISTS (SELECT FROM pgpartition.conversion WHERE target = kept.relation)
    AND NOT EXISTS (SELECT FROM pgpartition.rewrite WHERE kept.relation = ANY (sources))
$$;
