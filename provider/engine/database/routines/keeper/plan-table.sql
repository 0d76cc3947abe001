-- The keeper's steps for one table: create ahead, empty the default partition, inherit, roll up, expire.

-- The names that these steps are about to give to new tables.
CREATE OR REPLACE FUNCTION pgpartition.names_claimed(steps pgpartition.keeper_step[]) RETURNS text[]
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  RETURN ARRAY(SELECT CASE kind WHEN 'sweep-default' THEN subject ELSE substr(summary, 1 + length('create partition ')) END
                 FROM unnest(steps) WHERE kind IN ('create-partition', 'sweep-default'));
END $$;

-- These are owed even once the table is no longer managed.
CREATE OR REPLACE FUNCTION pgpartition.kept_table_steps(m pgpartition.managed_table)
RETURNS pgpartition.keeper_step[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN ARRAY(
    SELECT pgpartition.drop_step(kept.relation, 'undo window over')
      FROM pgpartition.kept_table kept
     WHERE kept.table_id = m.id AND pgpartition.is_due(m, kept)
       AND NOT EXISTS (SELECT FROM pgpartition.conversion WHERE target = kept.relation)
       AND NOT EXISTS (SELECT FROM pg_foreign_table WHERE ftrelid IN (SELECT pgpartition.family(kept.relation))));
END $$;

CREATE OR REPLACE FUNCTION pgpartition.keeper_steps(m pgpartition.managed_table, now numeric)
RETURNS pgpartition.keeper_step[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' SET datestyle = 'ISO, YMD'
SET standard_conforming_strings = on SET row_security = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  levels pgpartition.keeper_level[] := pgpartition.levels_of(m);
  root regclass := (levels[1]).relation;
  live pgpartition.keeper_level[] := ARRAY(
    SELECT lv FROM unnest(levels) lv WHERE lv.key_type IS NOT NULL AND (lv.reach = '{}' OR NOT pgpartition.leaves_whole(m, lv, levels, now)));
  each_level pgpartition.keeper_level;
  creation pgpartition.keeper_step[] := '{}';
  expiry pgpartition.keeper_step[] := '{}';
BEGIN
  FOREACH each_level IN ARRAY live LOOP
    CONTINUE WHEN each_level.layout IS NULL;
    creation := creation || ARRAY(SELECT step FROM pgpartition.creation_steps(m, each_level, levels, now, pgpartition.names_claimed(creation)) step);
  END LOOP;
  FOREACH each_level IN ARRAY live LOOP
    expiry := expiry || ARRAY(SELECT step FROM pgpartition.expiry_steps(m, each_level, levels, now, pgpartition.names_claimed(creation || expiry)) step);
  END LOOP;
  RETURN ARRAY(
    SELECT ROW('alter-partition', format('drop the check %s that an interrupted run left on %s', conname, conrelid::regclass),
               conrelid::regclass, '{}', ARRAY[conrelid::regclass::text],
               ARRAY[format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname)])::pgpartition.keeper_step
      FROM pg_constraint
     WHERE conname IN ('pgpartition_fence', 'pgpartition_bound') AND coninhcount = 0 AND pg_partition_root(conrelid) = root)
  || creation
  -- Attaching a partition again reads it, so the keeper does that only while it is small.
  || ARRAY(
    SELECT ROW('alter-partition', format('give %s the table''s %s', relation::regclass, topic), 'properties of ' || relation::regclass, '{}',
               array_remove(ARRAY[(SELECT 'ONLY ' || inhparent::regclass FROM pg_inherits WHERE inhrelid = relation AND topic = 'identity'),
                                  (SELECT 'ONLY ' || oid::regclass FROM pg_class WHERE oid = relation AND exclusive AND relkind <> 'f')], NULL),
               statements)::pgpartition.keeper_step
      FROM pgpartition.inheritance_gaps(ARRAY[root::oid], ARRAY[root::oid])
     WHERE m.spec IS NOT NULL AND (topic <> 'identity' OR pgpartition.heap_bytes(relation) / 400000 < pgpartition.lock_budget_of(m)))
  || ARRAY(
      SELECT ROW('alter-partition', format('add the new columns to the table behind %s', attrelid::regclass), 'columns of ' || attrelid::regclass,
        ARRAY[format('SELECT pgpartition.add_remote_columns(%L)', attrelid::regclass)], '{}',
        ARRAY[format('SELECT pgpartition.link_remote_columns(%L)', attrelid::regclass)])::pgpartition.keeper_step
      FROM pgpartition.columns_not_remote(m.id) GROUP BY attrelid)
    || ARRAY(
      SELECT ROW('roll-up', 'roll up ' || member, 'rollups of ' || member, pgpartition.roll_up_sql(m, member::text), '{}', '{}')::pgpartition.keeper_step
      FROM pgpartition.to_roll_up(root) member WHERE EXISTS (SELECT FROM pgpartition.rollup WHERE table_id = m.id))
  || expiry
  -- Detached from a level that has since left the table itself.
  || ARRAY(
    SELECT pgpartition.drop_step(e.relation) FROM pgpartition.expired_partition e
     WHERE e.table_id = m.id AND e.parent NOT IN (SELECT lv.relation FROM unnest(levels) lv) AND pgpartition.state_of(e) = 'detached' AND NOT pgpartition.must_stay(m, e.relation)
       AND pgpartition.drop_time(m, e) <= pgpartition.timestamp_of(now) AT TIME ZONE 'UTC'
       AND pgpartition.is_past_retention(m, e));
END $$;
