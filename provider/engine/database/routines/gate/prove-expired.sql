-- The proof behind the reason "expired", and what has to be done before such a drop.

CREATE OR REPLACE FUNCTION pgpartition.assert_archived(detached regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  contents text := pgpartition.content_fingerprint(detached);
BEGIN
  UPDATE pgpartition.archive
  SET relation = NULL, fingerprint = NULL
  WHERE relation = detached
    AND manifest IS NOT NULL
    AND fingerprint = contents;
  IF NOT FOUND THEN
    RAISE '% has no finished export, or has changed since it was exported, so it was not dropped',
      detached
      USING ERRCODE = :'refused', HINT = 'Run `pgpartition maintain`, which exports it first.';
  END IF;
END $$;

-- Nothing enforces the bound of a table that stands alone, and the list values above may have
-- moved.
CREATE OR REPLACE FUNCTION pgpartition.assert_within_bound(held pgpartition.expired_partition)
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  root regclass := pgpartition.relation_of(pgpartition.step_table());
  above text := CASE
    WHEN pg_partition_root(held.parent) = root THEN pg_get_partition_constraintdef(held.parent)
  END;
  key text;
  has_strays boolean;
BEGIN
  IF above IS NOT NULL THEN
    PERFORM pgpartition.follow_renames(held.relation, root);
  END IF;
  -- Read afresh, since follow_renames may have changed key_column.
  SELECT CASE
    WHEN pgpartition.has_column(held.relation, recorded.key_column)
      THEN quote_ident(recorded.key_column)
    ELSE (
      SELECT min(pgpartition.key_of_level(level))
      FROM unnest(pgpartition.levels_of(pgpartition.step_table())) level
      WHERE CASE
        WHEN level.key_expression IS NOT NULL
          THEN level.relation = held.parent OR level.key_column = recorded.key_column
        ELSE recorded.key_column IS NULL AND pgpartition.has_column(held.relation, level.key_column)
      END)
  END
  INTO key
  FROM pgpartition.expired_partition recorded
  WHERE table_id = held.table_id AND relation = held.relation;
  PERFORM pgpartition.refuse_drop(
    held.relation,
    CASE
      WHEN key IS NULL
        THEN 'its partition key is not known, so its rows cannot be checked against its range'
    END,
    'Drop it yourself, or rename it to keep it.');

  PERFORM pgpartition.mute_triggers(held.relation)
  WHERE row_security_active(held.relation);
  has_strays := pgpartition.has_rows(
    held.relation,
    concat_ws(
      ' OR ',
      key || ' IS NULL',
      '(' || key || substring(held.bound FROM '^FOR VALUES( IN .*)') || ') IS NOT TRUE',
      key || ' < ' || nullif(substring(held.bound FROM 'FROM \((.*)\) TO'), 'MINVALUE'),
      key || ' >= ' || nullif(substring(held.bound FROM ' TO \((.*)\)'), 'MAXVALUE'),
      '(' || above || ') IS NOT TRUE'));
  PERFORM pgpartition.refuse_drop(
    held.relation,
    CASE WHEN has_strays THEN 'it has rows that do not belong to the range that expired' END,
    'If a list value has moved, run `pgpartition maintain`. '
    'Else move those rows, or rename it to keep it.');
END $$;

-- It left this table, the policy in force has given up its range, and every wait is over. Its rows
-- are then exported and rolled up, as they are now.
CREATE OR REPLACE FUNCTION pgpartition.prove_expired(target regclass) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '2s' AS $$
DECLARE
  managed pgpartition.managed_table := pgpartition.step_table();
  held pgpartition.expired_partition;
  drop_at timestamptz;
BEGIN
  SELECT * INTO held
  FROM pgpartition.expired_partition
  WHERE table_id = managed.id AND relation = target;
  PERFORM pgpartition.refuse_drop(
    target,
    CASE
      WHEN held.relation IS NULL OR pgpartition.state_of(held) <> 'detached'
        THEN format('it is not a detached partition of %s', pgpartition.relation_of(managed))
    END,
    'Run the command again.');

  PERFORM pgpartition.lock_unless_foreign(target, 'SHARE');
  drop_at := pgpartition.drop_time(managed, held);
  PERFORM pgpartition.refuse_drop(
    target,
    CASE
      -- Its state may have changed before the lock was granted.
      WHEN pgpartition.state_of(held) <> 'detached'
        THEN 'it has been attached again'
      WHEN held.restoring
        THEN 'it is due to be attached again'
      WHEN drop_at IS NULL
        THEN 'no policy drops its rows'
      WHEN drop_at > pgpartition.clock()
        THEN format('it is held until %s', drop_at)
      WHEN NOT pgpartition.is_past_retention(managed, held)
        THEN 'it is not past retention under the policy that is in force'
    END,
    'Run the command again.');
  PERFORM pgpartition.refuse_drop(
    target,
    CASE
      WHEN EXISTS (
          SELECT FROM pg_foreign_table
          WHERE ftrelid IN (SELECT pgpartition.family(target))
            AND ftrelid NOT IN (
              SELECT relation
              FROM pgpartition.remote_table
              WHERE relation IS NOT NULL))
        THEN 'it is or has a foreign table that no tier made'
    END,
    'Drop it yourself, or rename it to keep it.');
  IF managed.policy#>'{archive,url}' IS NOT NULL THEN
    PERFORM pgpartition.assert_archived(target);
  END IF;
  -- A partition that has only just left is not read: that is what partitions are for.
  IF NOT held.bound_is_proven
    OR drop_at > held.expired_at
    OR held.keys_above IS DISTINCT FROM pg_get_partition_constraintdef(held.parent)
  THEN
    PERFORM pgpartition.assert_within_bound(held);
  END IF;

  PERFORM pgpartition.roll_up_for_drop(target);
  PERFORM pgpartition.note_expired(managed, held);
END $$;

-- What has to be remembered of a range that is about to be dropped.
CREATE OR REPLACE FUNCTION pgpartition.note_expired(
  managed pgpartition.managed_table, held pgpartition.expired_partition)
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  outline pgpartition.keeper_level[] := pgpartition.outline_of(managed, held.parent);
  key_type text := (outline[cardinality(outline)]).key_type;
  high numeric := upper(pgpartition.span_of(coalesce(key_type, held.key_type), held.bound));
  by_size pgpartition.managed_table := managed;
BEGIN
  IF key_type IS NULL THEN
    RETURN;
  END IF;
  INSERT INTO pgpartition.level (table_id, relation, expired_until)
  VALUES (managed.id, held.parent, high)
  ON CONFLICT (table_id, relation) DO UPDATE
  SET expired_until = greatest(level.expired_until, high);

  -- Days that left a month before the month did are judged by the level above from now on.
  UPDATE pgpartition.expired_partition
  SET parent = held.parent
  WHERE table_id = managed.id
    AND key_column = held.key_column
    AND parent IN (SELECT pgpartition.family(held.relation));

  by_size.policy := managed.policy - '{keep,keepPartitions}'::text[] || '{"overrides": {}}';
  IF managed.policy ? 'maxBytes' AND high > coalesce(managed.size_cutoff, '-infinity') THEN
    UPDATE pgpartition.managed_table
    SET size_cutoff = high
    WHERE id = managed.id AND pgpartition.is_past_retention(by_size, held);
  END IF;
END $$;
