-- Tables beside a managed one that keep rows of it: see pgpartition.kept_table.

CREATE OR REPLACE FUNCTION pgpartition.is_still_ours(kept pgpartition.kept_table) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT EXISTS (
    SELECT FROM pg_class
    JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE pg_class.oid = kept.relation
      AND NOT relispartition
      AND (nspname, relname) = (kept.schema_name::name, kept.table_name::name))
$$;

CREATE OR REPLACE FUNCTION pgpartition.keep_track(
  kept regclass, why text, particulars text, waiting jsonb)
RETURNS void
LANGUAGE sql AS $$
  INSERT INTO pgpartition.kept_table
  SELECT
    kept, (pgpartition.step_table()).id, nspname, relname,
    why, particulars, NULL, pgpartition.clock(), waiting
  FROM pg_class
  JOIN pg_namespace ON pg_namespace.oid = relnamespace
  WHERE pg_class.oid = kept
  ON CONFLICT (relation) DO UPDATE
  SET (schema_name, table_name) = (excluded.schema_name, excluded.table_name)
$$;

-- Nobody would ever see a row that is written to it, so it takes none.
CREATE OR REPLACE FUNCTION pgpartition.rejects_writes(kept regclass) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT bool_and(EXISTS (
    SELECT FROM pg_constraint
    WHERE conrelid = member AND conname = 'pgpartition_no_longer_in_use'))
  FROM pgpartition.family(kept) member
$$;

-- Holds a table that has left, in the transaction that takes it out of use. `waiting` is the
-- table's undoWindow; a removed partition has the `label` that it was declared under at `depth`.
CREATE OR REPLACE FUNCTION pgpartition.hold_table(
  leaving regclass, waiting jsonb, label text DEFAULT NULL, depth integer DEFAULT NULL)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  managed pgpartition.managed_table := pgpartition.step_table();
BEGIN
  IF leaving = pgpartition.relation_of(managed)
    OR EXISTS (SELECT FROM pg_inherits WHERE inhrelid = leaving)
  THEN
    RAISE '% is still in use as %, so its undo window cannot begin', leaving,
      CASE leaving
        WHEN pgpartition.relation_of(managed) THEN 'the managed table'
        ELSE 'a partition or a child table'
      END
      USING ERRCODE = :'refused', HINT = 'Run the command again.';
  ELSIF EXISTS (SELECT FROM pgpartition.kept_table WHERE relation = leaving) THEN
    RETURN;
  END IF;

  PERFORM pgpartition.run(format(
    'ALTER TABLE %s ADD CONSTRAINT pgpartition_no_longer_in_use CHECK (false) NOT VALID',
    leaving));
  PERFORM pgpartition.note_clock(ARRAY[managed.id]);
  PERFORM pgpartition.tie_grants(pgpartition.family(leaving), pgpartition.relation_of(managed))
  WHERE label IS NOT NULL;
  PERFORM pgpartition.keep_track(
    leaving, CASE WHEN label IS NULL THEN 'replaced' ELSE 'removed' END, label, waiting);
  UPDATE pgpartition.kept_table
  SET depth = hold_table.depth
  WHERE relation = leaving;
END $$;

-- Makes a held table inert, and frees its names and those of its indexes for what takes its place.
-- With no `stem`, its own names are free already.
CREATE OR REPLACE FUNCTION pgpartition.retire_table(kept regclass, stem text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  suffix text := (SELECT '_' || cause FROM pgpartition.kept_table WHERE relation = kept);
  member pg_class;
BEGIN
  PERFORM pgpartition.make_inert(kept);
  DELETE FROM pgpartition.level
  WHERE relation IN (SELECT pgpartition.family(kept));

  FOR member IN
    SELECT *
    FROM pg_class
    WHERE oid IN (SELECT pgpartition.family(kept))
  LOOP
    PERFORM pgpartition.run_all(ARRAY(
      SELECT format(
        'ALTER INDEX %s RENAME TO %I',
        indexrelid::regclass,
        pgpartition.name_beside(member.oid, 'pgpartition_held_' || indexrelid))
      FROM pg_index
      WHERE indrelid = member.oid));
    CONTINUE WHEN stem IS NULL;
    PERFORM pgpartition.run(format(
      'ALTER TABLE %s RENAME TO %I',
      member.oid::regclass,
      pgpartition.name_beside(
        member.oid, CASE member.oid WHEN kept::oid THEN stem ELSE member.relname END || suffix)));
  END LOOP;
  -- A subscriber that refreshed a publication of its schema would miss such a table.
  IF pgpartition.is_published(kept) AND (pgpartition.watchers_of(kept)).published_with = 'schema'
  THEN
    PERFORM pgpartition.move_into_catalog_schema(leaving)
    FROM unnest(ARRAY(SELECT pgpartition.family(kept))) leaving;
  END IF;
  -- The table is on record already, so this only notes its new name.
  PERFORM pgpartition.keep_track(kept, 'replaced', NULL, NULL);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.move_into_catalog_schema(leaving regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pgpartition.run(
    format('ALTER TABLE %s RENAME TO pgpartition_held_%s', leaving, leaving::oid));
  PERFORM pgpartition.run(format('ALTER TABLE %s SET SCHEMA pgpartition', leaving));
END $$;

-- What was detached from a table that is being converted belongs to its new form from now on. One
-- that would not fit there as a partition can still come back row by row.
CREATE OR REPLACE FUNCTION pgpartition.hand_over_held(source regclass, target regclass) RETURNS void
LANGUAGE plpgsql
\i plain-settings.sql
AS $$
DECLARE
  managed_id integer := (pgpartition.step_table()).id;
  held regclass;
BEGIN
  FOR held IN
    SELECT relation
    FROM pgpartition.held_shape
    JOIN pg_class ON oid = relation
    WHERE table_id = managed_id
      AND (table_oid, own_oid) = (source::oid, oid)
      AND NOT relispartition
  LOOP
    PERFORM pgpartition.follow_renames(held, source);
    PERFORM pgpartition.note_columns(held, target);
  END LOOP;

  UPDATE pgpartition.expired_partition moved
  SET parent = target
  FROM pg_partitioned_table
  JOIN pg_attribute ON (attrelid, attnum) = (partrelid, partattrs[0])
  WHERE (table_id, parent, partrelid, partstrat, partnatts)
      = (managed_id, source, target::oid, 'r', 1)
    AND attname = key_column
    AND atttypid = (
      SELECT atttypid
      FROM pg_attribute
      WHERE (attrelid, attname) = (source::oid, key_column))
    AND NOT EXISTS (
      SELECT FROM pg_inherits
      JOIN pg_class ON oid = inhrelid,
        pg_get_expr(relpartbound, 0) rival
      WHERE inhparent = target
        AND CASE rival
          WHEN 'DEFAULT' THEN false
          ELSE pgpartition.span_of(key_type, rival) && pgpartition.span_of(key_type, moved.bound)
        END);
END $$;
