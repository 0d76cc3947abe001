-- How long a detached table waits for its drop. See retention/holding-time.ts.

CREATE OR REPLACE FUNCTION pgpartition.restart_undo_window(changed_id integer) RETURNS void
LANGUAGE sql AS $$
  UPDATE pgpartition.managed_table
     SET tightened_at = pgpartition.clock(), cutoffs_owed = true
   WHERE id = changed_id
$$;

-- As much of a table's spec as can change which rows expire under a policy.
CREATE OR REPLACE FUNCTION pgpartition.expiry_inputs(managed pgpartition.managed_table, policy jsonb)
RETURNS jsonb[]
LANGUAGE sql IMMUTABLE AS $$
  SELECT ARRAY(
    SELECT layout - '{premake,subpartitionBy}'::text[]
                  - CASE WHEN policy ? 'keepPartitions' THEN '{}' ELSE '{start}'::text[] END
      FROM unnest(pgpartition.layouts_of(managed)) layout
    UNION ALL
    SELECT jsonb_build_array(managed.spec#>'{shape,primaryKey}', managed.spec#>'{shape,indexes}')
     WHERE policy ? 'maxBytes')
$$;

-- Whatever changes a table's layout, or takes it away, starts the undo window.
CREATE OR REPLACE FUNCTION pgpartition.notice_declaration() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  is_redeclared boolean :=
    pgpartition.expiry_inputs(OLD, NEW.policy) <> pgpartition.expiry_inputs(NEW, NEW.policy);
BEGIN
  IF is_redeclared OR OLD.policy IS DISTINCT FROM NEW.policy THEN
    NEW.size_cutoff := NULL;
  END IF;
  IF is_redeclared OR OLD.policy->'keepPartitions' IS DISTINCT FROM NEW.policy->'keepPartitions' THEN
    DELETE FROM pgpartition.pace WHERE (table_id, gauge) = (NEW.id, 'count');
  END IF;
  IF NEW.policy IS NULL THEN
    RETURN NEW;
  ELSIF OLD.policy IS NULL THEN
    DELETE FROM pgpartition.pace WHERE table_id = NEW.id;
    NEW.clock_seen := pgpartition.clock();
  END IF;
  IF is_redeclared THEN
    NEW.tightened_at := pgpartition.clock();
    NEW.cutoffs_owed := true;
  END IF;
  RETURN NEW;
END $$;

CREATE OR REPLACE TRIGGER notice_declaration
BEFORE UPDATE OF spec, policy ON pgpartition.managed_table
FOR EACH ROW EXECUTE FUNCTION pgpartition.notice_declaration();

-- Unless a deployment notes that the clock has been put right, the same wrong time would pass as
-- no jump when it comes again.
CREATE OR REPLACE FUNCTION pgpartition.notice_clock_set_back() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF pgpartition.clock_was_set_back(NEW) THEN
    PERFORM pgpartition.note_clock(ARRAY[NEW.id]);
  END IF;
  RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER notice_clock_set_back
AFTER UPDATE OF spec, policy ON pgpartition.managed_table
FOR EACH ROW EXECUTE FUNCTION pgpartition.notice_clock_set_back();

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
