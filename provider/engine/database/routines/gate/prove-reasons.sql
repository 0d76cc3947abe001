-- The proofs behind each reason for which pgpartition.drop_table lets a table go.

CREATE OR REPLACE FUNCTION pgpartition.assert_empty(target regclass) RETURNS void
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET row_security = off
AS $$
DECLARE
  leaf regclass;
BEGIN
  FOR leaf IN
    SELECT relation
    FROM pgpartition.family(target) relation
    JOIN pg_class leaf_class ON leaf_class.oid = relation
    WHERE leaf_class.relkind = 'f'
      OR pg_relation_size(relation) > 0
      OR pgpartition.is_distributed(relation)
  LOOP
    -- Rows that row security may be hiding count as rows.
    IF (CASE WHEN row_security_active(leaf) THEN true ELSE pgpartition.has_rows(leaf) END) THEN
      RAISE '% has rows, so it was not dropped', target
        USING ERRCODE = :'has_rows', HINT = 'Move or delete the rows, then run the command again.';
    END IF;
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.lock_unless_foreign(target regclass, mode text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF (SELECT relkind <> 'f' FROM pg_class WHERE oid = target) THEN
    EXECUTE format('LOCK TABLE %s IN %s MODE', target, mode);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.prove_empty(target regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pgpartition.lock_unless_foreign(target, 'ACCESS EXCLUSIVE');
  PERFORM pgpartition.assert_empty(target);
END $$;

-- A rewrite replaced it, or its values are no longer declared; its undo window is over; and it can
-- have gained no row since.
CREATE OR REPLACE FUNCTION pgpartition.prove_given_up(target regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  managed pgpartition.managed_table := pgpartition.step_table();
  kept pgpartition.kept_table;
BEGIN
  SELECT * INTO kept
  FROM pgpartition.kept_table
  WHERE table_id = managed.id AND relation = target;
  PERFORM pgpartition.refuse_drop(
    target,
    CASE
      WHEN kept.cause IS NULL OR kept.cause = 'set aside' OR NOT pgpartition.is_still_ours(kept)
        THEN format(
          'it is not a replaced table or a removed partition of %s',
          pgpartition.relation_of(managed))
    END,
    'Run the command again.');

  PERFORM pgpartition.lock_unless_foreign(target, 'SHARE');
  PERFORM pgpartition.refuse_drop(
    target,
    CASE
      WHEN pgpartition.kept_until(managed, kept) > pgpartition.clock()
        THEN format('it is held until %s', pgpartition.kept_until(managed, kept))
      WHEN pgpartition.is_declared_again(managed, kept)
        THEN 'its partition is declared again'
      WHEN pgpartition.relation_of(managed) IS NULL
        THEN 'the table that took its place has gone'
      WHEN NOT pgpartition.rejects_writes(target)
        THEN 'it may have gained rows since it was taken out of use'
    END,
    'Drop it yourself, or rename it to keep it.');
  PERFORM pgpartition.roll_up_for_drop(target) WHERE kept.cause = 'removed';
END $$;

CREATE OR REPLACE FUNCTION pgpartition.prove_deleted(target regclass, holder text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  managed pgpartition.managed_table := pgpartition.step_table();
BEGIN
  PERFORM pgpartition.refuse_drop(
    target,
    CASE
      WHEN (managed.spec_holder = holder) IS NOT TRUE
        THEN 'another resource holds the table'
    END,
    'Run `pulumi refresh`, then the command again.');
  PERFORM pgpartition.refuse_drop(
    target,
    CASE
      WHEN managed.spec->>'onDelete' IS DISTINCT FROM 'drop'
        THEN 'its onDelete is not "drop"'
    END,
    'If its rows may go, deploy onDelete: "drop" before you remove the resource.');
  PERFORM pgpartition.refuse_drop(
    target,
    CASE
      WHEN target IS DISTINCT FROM pgpartition.relation_of(managed)
        AND NOT EXISTS (
          SELECT FROM pgpartition.kept_table kept
          WHERE (table_id, relation) = (managed.id, target)
            AND cause <> 'set aside'
            AND pgpartition.is_still_ours(kept))
        THEN 'it is not the table of that resource'
    END,
    'Drop it yourself if its rows may go.');
END $$;

-- It was being made from a table that is still there, if under another name.
CREATE OR REPLACE FUNCTION pgpartition.prove_copy(target regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  managed pgpartition.managed_table := pgpartition.step_table();
BEGIN
  PERFORM pgpartition.refuse_drop(
    target,
    'it is not an unfinished copy of a table that is in use',
    'Drop it yourself, or rename it to keep it.')
  WHERE EXISTS (SELECT FROM pg_inherits WHERE inhrelid = target)
    OR NOT EXISTS (
      SELECT FROM pgpartition.conversion
      WHERE (table_id, conversion.target) = (managed.id, prove_copy.target)
        AND source IN (SELECT oid FROM pg_class)
        AND phase NOT IN ('swapped', 'keeping')
      UNION ALL
      SELECT FROM pgpartition.rewrite
      WHERE (table_id, rewrite.target) = (managed.id, prove_copy.target)
        AND parent IS NOT NULL
        AND phase <> 'swapped'
      UNION ALL
      SELECT FROM pgpartition.move
      WHERE (table_id, move.target) = (managed.id, prove_copy.target));
END $$;

-- A log of writes, a table that rows only pass through within this transaction, or the counts of a
-- rollup that has been forgotten.
CREATE OR REPLACE FUNCTION pgpartition.prove_scratch(target regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pgpartition.refuse_drop(
    target,
    'it is not one of pgpartition''s own working tables',
    'Run the command again.')
  WHERE NOT EXISTS (
    SELECT FROM pg_class
    WHERE oid = target
      AND relnamespace = 'pgpartition'::regnamespace
      AND relpersistence = 'u'
      AND relname ~ '^(moving|loading)_'
    UNION ALL
    SELECT FROM pg_class
    WHERE oid = target
      AND relnamespace = 'pgpartition'::regnamespace
      AND substring(relname FROM '^rollup_counted_([0-9]+)$')::integer <> ALL (
        SELECT id FROM pgpartition.rollup UNION ALL SELECT 0)
    UNION ALL
    SELECT FROM pgpartition.rewrite job
    WHERE prove_scratch.target IN (log, older_log, to_regclass(pgpartition.tally_of(job)))
    UNION ALL
    SELECT FROM pgpartition.conversion
    WHERE log = prove_scratch.target
    UNION ALL
    SELECT FROM pgpartition.move
    WHERE log = prove_scratch.target);
END $$;

-- Its rows are made from another table's: a copy, a log of writes, or the target of a rollup.
CREATE OR REPLACE FUNCTION pgpartition.prove_derived(derived regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF NOT EXISTS (
    SELECT FROM pgpartition.rewrite
    WHERE derived IN (target, log) AND derived <> ALL (sources) AND phase <> 'swapped'
    UNION ALL
    SELECT FROM pgpartition.rollup
    WHERE target = derived)
  THEN
    RAISE 'no rows were deleted from %: it is not a copy or a rollup that pgpartition maintains',
      derived
      USING ERRCODE = :'refused', HINT = 'Run the command again.';
  END IF;
END $$;
