-- The keeper's steps that detach and drop.

CREATE OR REPLACE FUNCTION pgpartition.detach_step(
  managed pgpartition.managed_table, level pgpartition.keeper_level, expiring regclass)
RETURNS pgpartition.keeper_step
LANGUAGE plpgsql AS $$
DECLARE
  name text := expiring;
BEGIN
  RETURN pgpartition.new_step(
    'detach-partition', 'detach expired partition ' || name, name,
    preparation => ARRAY[
      CASE WHEN pgpartition.is_distributed(expiring)
        THEN format('SELECT pgpartition.align_shard_names(%L)', name)
      END,
      CASE WHEN pgpartition.has_rollup(managed.id)
        THEN format('SELECT pgpartition.roll_up_partition(%L)', name)
      END,
      format('SELECT pgpartition.record_expiry(%L, false)', name),
      CASE WHEN pgpartition.is_referred_to(expiring) THEN format(
        'SELECT pgpartition.assert_detachable_within(%L, %s)',
        name, pgpartition.lock_budget_of(managed))
      END],
    locked => ARRAY['ONLY ' || level.relation, level.default_partition::text, name],
    statements => ARRAY[
      format('ALTER TABLE %s DETACH PARTITION %s', level.relation, name),
      -- Hidden rows must at no moment stop a delete.
      (SELECT format('SELECT pgpartition.make_inert(%L)', name)
       FROM pg_constraint
       WHERE conrelid = expiring AND contype = 'f'
       LIMIT 1)]);
END $$;

-- The next thing to do with an expired table that is detached, or NULL for nothing yet.
CREATE OR REPLACE FUNCTION pgpartition.held_table_step(
  managed pgpartition.managed_table, level pgpartition.keeper_level,
  held pgpartition.expired_partition, span numrange, has_late_rows boolean, moment timestamptz)
RETURNS pgpartition.keeper_step
LANGUAGE plpgsql AS $$
DECLARE
  name text := held.relation;
  source regclass := level.default_partition;
  archive_schema text := managed.policy#>>'{archive,schema}';
BEGIN
  IF held.restoring THEN
    RETURN NULL;
  ELSIF NOT held.inert THEN
    RETURN pgpartition.new_step(
      'detach-partition', 'drop the foreign keys of ' || name, name,
      statements => ARRAY[format('SELECT pgpartition.make_inert(%L)', name)]);
  ELSIF has_late_rows AND pgpartition.takes_late_rows(managed, held) THEN
    RETURN pgpartition.new_step(
      'sweep-default', format('move expired rows from %s to %s', source, name), name,
      preparation => ARRAY[format(
        'SELECT pgpartition.pick_rows(%1$L, %2$L, %3$L, pgpartition.sweep_batch(%1$L, %4$s))',
        source, name, (pgpartition.range_sql(level, span)).predicate,
        pgpartition.lock_budget_of(managed))],
      statements => ARRAY[format('SELECT pgpartition.move_picked(%L, %L)', source, name)],
      moves_rows => true);
  ELSIF held.schema_name <> archive_schema THEN
    RETURN pgpartition.new_step(
      'archive-partition', format('move %s to the schema %I', name, archive_schema), name,
      locked => ARRAY[name],
      statements => ARRAY[
        format('SELECT pgpartition.move_to_schema(%L, %L)', name, archive_schema)])
    FROM pg_class
    WHERE oid = held.relation AND relkind <> 'f';
  ELSIF pgpartition.may_drop(managed, held, moment)
    AND NOT pgpartition.must_stay(managed, held.relation)
  THEN
    RETURN pgpartition.drop_step(held.relation);
  END IF;
  RETURN NULL;
END $$;

-- For rows that came after their partition had gone. The next plan moves them in.
CREATE OR REPLACE FUNCTION pgpartition.late_rows_step(
  level pgpartition.keeper_level, root regclass, name text, span numrange)
RETURNS pgpartition.keeper_step
LANGUAGE sql STABLE AS $$
  SELECT pgpartition.new_step(
    'sweep-default', format('create %s for expired rows', name), name,
    preparation => ARRAY[
      pgpartition.like_parent_sql(name, level.relation),
      format('SELECT pgpartition.inherit(%L, %L)', name, root),
      format('SELECT pgpartition.record_late_rows(%L, %L, %L)',
             name, level.relation, (pgpartition.range_sql(level, span)).bound)],
    creates => name)
$$;

-- `claimed` are the names that earlier steps of the plan give to new tables.
CREATE OR REPLACE FUNCTION pgpartition.expiry_steps(
  managed pgpartition.managed_table, level pgpartition.keeper_level,
  levels pgpartition.keeper_level[], now numeric, claimed text[])
RETURNS pgpartition.keeper_step[]
LANGUAGE plpgsql AS $$
DECLARE
  retention record := pgpartition.retention_of(managed, level, levels, now);
  moment timestamptz := pgpartition.timestamp_of(now) AT TIME ZONE 'UTC';
  grid jsonb;
  row_groups numrange[];
  member pgpartition.key_range;
  keys numrange;
  name text;
  steps pgpartition.keeper_step[] := ARRAY[]::pgpartition.keeper_step[];
BEGIN
  -- Late rows of a published table, and those that a drain is copying, are left to a client.
  IF retention.cutoff IS NOT NULL
    AND pgpartition.heap_bytes(level.default_partition) > 0
    AND NOT pgpartition.is_sweep_published(level.default_partition)
    AND NOT EXISTS (SELECT FROM pgpartition.rewrite WHERE level.default_partition = ANY (sources))
  THEN
    grid := CASE WHEN level.layout IS NULL THEN pgpartition.fallback_grid(level)
                 ELSE (pgpartition.look_ahead(managed, level, now)).grid END;
    row_groups := ARRAY(SELECT span FROM pgpartition.waiting_rows(level, grid));
  END IF;

  FOREACH member IN ARRAY level.ranges LOOP
    keys := numrange(member.low, member.high);
    CONTINUE WHEN member.state <> 'detaching'
      AND NOT pgpartition.is_expired(keys, retention.cutoff, retention.holds);
    name := member.relation;
    IF member.state = 'detaching' THEN
      steps := steps || pgpartition.new_step(
        'detach-partition', 'finish detaching ' || name, name,
        locked => ARRAY[name],
        statements => ARRAY[
          format('ALTER TABLE %s DETACH PARTITION %s FINALIZE', level.relation, name)]);
    ELSIF member.state = 'detached' THEN
      steps := steps || ARRAY(
        SELECT step
        FROM pgpartition.expired_partition held,
          pgpartition.held_table_step(
            managed, level, held, keys, keys && ANY (row_groups), moment) step
        WHERE (table_id, relation) = (managed.id, member.relation) AND step.kind IS NOT NULL);
    ELSIF member.state = 'attached'
      AND (SELECT relkind <> 'f' FROM pg_class WHERE oid = member.relation)
    THEN
      steps := steps || pgpartition.detach_step(managed, level, member.relation);
      IF row_groups IS NULL
        AND pgpartition.may_drop_at_once(managed, level, keys, moment)
        AND NOT pgpartition.must_stay(managed, member.relation)
      THEN
        steps := steps || pgpartition.drop_step(member.relation);
      END IF;
    END IF;
  END LOOP;

  IF row_groups IS NOT NULL THEN
    FOREACH keys IN ARRAY pgpartition.stray_ranges(level, grid, row_groups, '{}') LOOP
      CONTINUE WHEN NOT pgpartition.is_expired(keys, retention.cutoff, retention.holds);
      name := pgpartition.free_name(
        managed, level.relation, pgpartition.name_fields(grid, lower(keys)), claimed);
      claimed := claimed || name;
      steps := steps || pgpartition.late_rows_step(level, (levels[1]).relation, name, keys);
    END LOOP;
  END IF;
  RETURN steps;
END $$;

-- Whether a drop needs a client: for an export, or for what a tier has left on another server.
CREATE OR REPLACE FUNCTION pgpartition.must_stay(managed pgpartition.managed_table, member regclass)
RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT managed.policy#>'{archive,url}' IS NOT NULL
      OR EXISTS (
        SELECT FROM pg_class
        WHERE oid IN (SELECT pgpartition.family(member)) AND relkind = 'f'));
END $$;
