-- A table is recorded as expired only if the catalogs say so, whatever a plan has said.

-- The record of a table that holds a range of `parent`, not yet stored.
CREATE OR REPLACE FUNCTION pgpartition.expiry_of(
  managed pgpartition.managed_table, member regclass, parent regclass, bound text)
RETURNS pgpartition.expired_partition
LANGUAGE plpgsql AS $$
DECLARE
  outline pgpartition.keeper_level[] := pgpartition.outline_of(managed, parent);
  level pgpartition.keeper_level := outline[cardinality(outline)];
  held pgpartition.expired_partition;
  span numrange;
BEGIN
  IF level.key_type IS NULL OR bound = 'DEFAULT' THEN
    RAISE '% is not a time or integer partition of %', member, pgpartition.relation_of(managed)
      USING ERRCODE = :'refused', HINT = 'Nothing was changed. Run the command again.';
  END IF;

  SELECT nspname, relname INTO held.schema_name, held.partition_name
  FROM pg_class
  JOIN pg_namespace ON pg_namespace.oid = relnamespace
  WHERE pg_class.oid = member;
  held.table_id := managed.id;
  held.relation := member;
  held.parent := parent;
  held.key_type := level.key_type;
  held.key_column := level.key_column;
  held.bound := bound;
  held.keys_above := pg_get_partition_constraintdef(parent);
  held.bound_is_proven := false;
  held.action := coalesce(managed.policy->>'action', 'detach');
  held.expired_at := pgpartition.clock();
  held.postponed := '0';
  held.restoring := false;

  span := pgpartition.span_of(level.key_type, bound);
  held.undoable := pgpartition.must_hold(managed, level, span, held.expired_at);
  held.jumped := held.undoable
    AND coalesce(
      held.expired_at
        < greatest(managed.jumped_at, managed.lurched_at) + pgpartition.undo_window(managed),
      false);
  RETURN held;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.store_expiry(held pgpartition.expired_partition) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM pgpartition.expired_partition
  WHERE (table_id, schema_name, partition_name)
    = (held.table_id, held.schema_name, held.partition_name);
  held.inert := NOT (SELECT relispartition FROM pg_class WHERE oid = held.relation);
  INSERT INTO pgpartition.expired_partition
  SELECT held.*;
  PERFORM
    pgpartition.note_shape(held.relation, pg_partition_root(held.parent)),
    pgpartition.seal_target_range(pg_partition_root(held.parent), held);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.assert_past_retention(
  managed pgpartition.managed_table, held pgpartition.expired_partition)
RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF NOT pgpartition.is_past_retention(managed, held) THEN
    RAISE '% is not past retention under the policy that is in force', held.relation
      USING ERRCODE = :'refused', HINT = 'Its rows are untouched. Run the command again.';
  END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.step_table_with_pace() RETURNS pgpartition.managed_table
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pgpartition.note_pace((pgpartition.step_table()).id);
  -- Read again, since note_pace updates the row.
  RETURN pgpartition.step_table();
END $$;

-- For a partition that is about to be detached. A plan may ask for the undo window, and cannot
-- waive it.
CREATE OR REPLACE FUNCTION pgpartition.record_expiry(expiring regclass, hold boolean) RETURNS void
LANGUAGE plpgsql
\i plain-settings.sql
AS $$
DECLARE
  managed pgpartition.managed_table := pgpartition.step_table_with_pace();
  held pgpartition.expired_partition;
BEGIN
  held := pgpartition.expiry_of(
    managed, expiring,
    (SELECT inhparent FROM pg_inherits WHERE inhrelid = expiring AND inhseqno = 1),
    (SELECT pg_get_expr(relpartbound, 0) FROM pg_class WHERE oid = expiring));
  held.bound_is_proven := true;
  held.undoable := held.undoable OR hold;
  PERFORM
    pgpartition.assert_past_retention(managed, held),
    pgpartition.store_expiry(held);
  PERFORM pgpartition.tie_grants(pgpartition.family(expiring), pg_partition_root(expiring))
  WHERE pgpartition.has_traits(pg_partition_root(expiring));
END $$;

-- For the table that takes rows which came after their partition had gone. No bound has just been
-- passed, so they are always held. Integer keys that come so late mean a restarted sequence.
CREATE OR REPLACE FUNCTION pgpartition.record_late_rows(
  holder regclass, parent regclass, bound text)
RETURNS void
LANGUAGE plpgsql
\i plain-settings.sql
AS $$
DECLARE
  managed pgpartition.managed_table := pgpartition.step_table_with_pace();
  held pgpartition.expired_partition;
BEGIN
  held := pgpartition.expiry_of(managed, holder, parent, bound);
  held.undoable := true;
  held.jumped := held.jumped OR pgpartition.is_integer(held.key_type);
  PERFORM
    pgpartition.assert_past_retention(managed, held),
    pgpartition.store_expiry(held);
END $$;

-- For the table that an archive is about to be loaded into.
CREATE OR REPLACE FUNCTION pgpartition.record_loading(holder regclass, parent regclass, bound text)
RETURNS void
LANGUAGE plpgsql
\i plain-settings.sql
AS $$
DECLARE
  held pgpartition.expired_partition :=
    pgpartition.expiry_of(pgpartition.step_table(), holder, parent, bound);
BEGIN
  held.undoable := false;
  held.jumped := false;
  PERFORM pgpartition.store_expiry(held);
END $$;

-- Late rows that join a held table get a whole undo window, however long it has waited already.
CREATE OR REPLACE FUNCTION pgpartition.note_newcomers(held regclass) RETURNS void
LANGUAGE plpgsql
\i plain-settings.sql
AS $$
DECLARE
  managed pgpartition.managed_table := pgpartition.step_table();
BEGIN
  -- Under other list values they would go unnoticed once those are reverted.
  UPDATE pgpartition.expired_partition
  SET keys_above = NULL
  WHERE relation = held AND keys_above <> pg_get_partition_constraintdef(parent);

  IF pgpartition.holds_late_rows(managed) THEN
    UPDATE pgpartition.expired_partition
    SET undoable = true
    WHERE relation = held;

    UPDATE pgpartition.expired_partition joined
    SET (expired_at, postponed) = (
      SELECT expired_at + delay, postponed + delay
      FROM greatest(
        interval '0',
        pgpartition.clock() + pgpartition.undo_window(managed)
          - pgpartition.held_until(managed, joined)) delay)
    WHERE relation = held;
  END IF;
END $$;
