-- The keeper's steps for one table: create ahead, empty the default partition, inherit, roll up,
-- expire.

-- These are owed even once the table is no longer managed.
CREATE OR REPLACE FUNCTION pgpartition.kept_table_steps(managed pgpartition.managed_table)
RETURNS pgpartition.keeper_step[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN ARRAY(
    SELECT pgpartition.drop_step(kept.relation, 'undo window over')
    FROM pgpartition.kept_table kept
    WHERE kept.table_id = managed.id
      AND pgpartition.may_drop_kept(managed, kept)
      AND NOT EXISTS (
        SELECT FROM pg_foreign_table
        WHERE ftrelid IN (SELECT pgpartition.family(kept.relation))));
END $$;

-- Checks that a killed run left on the partitions. Those of the first release reject writes.
CREATE OR REPLACE FUNCTION pgpartition.leftover_check_steps(root regclass)
RETURNS pgpartition.keeper_step[]
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN ARRAY(
    SELECT pgpartition.new_step(
      'alter-partition',
      format('drop the check %s that an interrupted run left on %s', conname, name),
      name,
      locked => ARRAY[name],
      statements => ARRAY[format('SELECT pgpartition.lift_fence(%L, %L)', name, conname)])
    FROM pg_constraint, CAST(conrelid::regclass AS text) name
    WHERE conname IN ('pgpartition_fence', 'pgpartition_bound')
      AND coninhcount = 0
      AND pg_partition_root(conrelid) = root);
END $$;

-- Attaching a partition again for its identity columns reads it, so that is done only while it is
-- small.
CREATE OR REPLACE FUNCTION pgpartition.inheritance_steps(
  managed pgpartition.managed_table, root regclass)
RETURNS pgpartition.keeper_step[]
LANGUAGE plpgsql AS $$
BEGIN
  RETURN ARRAY(
    SELECT pgpartition.new_step(
      'alter-partition',
      format('give %s the table''s %s', relation::regclass, topic),
      'properties of ' || relation::regclass,
      locked => ARRAY[
        (SELECT 'ONLY ' || inhparent::regclass
         FROM pg_inherits
         WHERE inhrelid = relation AND topic = 'identity'),
        (SELECT 'ONLY ' || oid::regclass
         FROM pg_class
         WHERE oid = relation AND exclusive AND relkind <> 'f')],
      statements => statements)
    FROM pgpartition.inheritance_gaps(ARRAY[root::oid], ARRAY[root::oid])
    WHERE managed.spec IS NOT NULL
      AND (topic <> 'identity'
        OR pgpartition.scan_ms(pgpartition.heap_bytes(relation))
             < pgpartition.lock_budget_of(managed)));
END $$;

CREATE OR REPLACE FUNCTION pgpartition.remote_column_steps(managed pgpartition.managed_table)
RETURNS pgpartition.keeper_step[]
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN ARRAY(
    SELECT pgpartition.new_step(
      'alter-partition', 'update the columns of the table behind ' || name, 'columns of ' || name,
      preparation => ARRAY[format('SELECT pgpartition.alter_remote_table(%L)', name)],
      statements => ARRAY[format('SELECT pgpartition.link_remote_columns(%L)', name)])
    FROM pgpartition.remote_table, CAST(relation AS text) name
    WHERE table_id = managed.id
      AND (SELECT relispartition FROM pg_class WHERE oid = relation)
      AND EXISTS (SELECT FROM pgpartition.stale_remote_columns(relation)));
END $$;

-- For tables that were detached from a level which has since left the table itself.
CREATE OR REPLACE FUNCTION pgpartition.orphan_steps(
  managed pgpartition.managed_table, levels pgpartition.keeper_level[], now numeric)
RETURNS pgpartition.keeper_step[]
LANGUAGE plpgsql AS $$
BEGIN
  RETURN ARRAY(
    SELECT pgpartition.drop_step(held.relation)
    FROM pgpartition.expired_partition held
    WHERE held.table_id = managed.id
      AND held.parent NOT IN (SELECT level.relation FROM unnest(levels) level)
      AND pgpartition.state_of(held) = 'detached'
      AND NOT pgpartition.must_stay(managed, held.relation)
      AND pgpartition.may_drop(managed, held, pgpartition.timestamp_of(now) AT TIME ZONE 'UTC')
      AND pgpartition.is_past_retention(managed, held));
END $$;

CREATE OR REPLACE FUNCTION pgpartition.keeper_steps(managed pgpartition.managed_table, now numeric)
RETURNS pgpartition.keeper_step[]
LANGUAGE plpgsql
\i plain-settings.sql
SET plan_cache_mode = force_generic_plan
AS $$
DECLARE
  levels pgpartition.keeper_level[] := pgpartition.levels_of(managed);
  root regclass := (levels[1]).relation;
  staying pgpartition.keeper_level[] := ARRAY(
    SELECT candidate
    FROM unnest(levels) candidate
    WHERE candidate.key_type IS NOT NULL
      AND (candidate.reach = '{}'
        OR NOT pgpartition.leaves_whole(managed, candidate, levels, now)));
  level pgpartition.keeper_level;
  steps pgpartition.keeper_step[] := pgpartition.restart_steps(managed, levels[1]);
BEGIN
  IF steps <> '{}' THEN
    RETURN steps;
  END IF;
  steps := pgpartition.leftover_check_steps(root);
  FOREACH level IN ARRAY staying LOOP
    CONTINUE WHEN level.layout IS NULL;
    steps := steps
      || pgpartition.creation_steps(managed, level, levels, now, pgpartition.names_claimed(steps));
  END LOOP;
  FOREACH level IN ARRAY levels LOOP
    CONTINUE WHEN level.layout->'auto' IS NULL
      OR pgpartition.leaves_whole(managed, level, levels, now);
    steps := steps
      || pgpartition.auto_list_steps(managed, level, now, pgpartition.names_claimed(steps));
  END LOOP;
  steps := steps
    || pgpartition.inheritance_steps(managed, root)
    || pgpartition.remote_column_steps(managed)
    || pgpartition.roll_up_steps(managed.id);
  FOREACH level IN ARRAY staying LOOP
    EXIT WHEN pgpartition.is_inherited(managed);
    steps := steps
      || pgpartition.expiry_steps(managed, level, levels, now, pgpartition.names_claimed(steps));
  END LOOP;
  RETURN steps || pgpartition.orphan_steps(managed, levels, now);
END $$;
