-- The part of the gate that deletes rows. Each statement here puts them somewhere else in the same
-- transaction, or touches only a copy.

-- Moves rows to a table that is never dropped, and that `check` reports. In `predicate`, the row is
-- called `candidate`.
CREATE OR REPLACE FUNCTION pgpartition.set_aside(source regclass, predicate text, reason text)
RETURNS void
LANGUAGE plpgsql SET row_security = off AS $$
DECLARE
  resume text[] := pgpartition.mute_triggers(source);
BEGIN
  IF pgpartition.has_rows(source, predicate) THEN
    PERFORM pgpartition.assert_unreferenced(source, predicate);
    PERFORM pgpartition.run(format(
      'WITH gone AS (DELETE FROM %s candidate WHERE %s RETURNING *)
       INSERT INTO %s TABLE gone',
      source, predicate, pgpartition.aside_table(source, reason)));
  END IF;
  PERFORM pgpartition.run_all(resume);
END $$;

-- Moves the rows of a leaf that have been picked, firing no trigger. Those that `target` turns away
-- are set aside, so that they hold up no others.
CREATE OR REPLACE FUNCTION pgpartition.move_picked(leaf regclass, target regclass) RETURNS void
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET row_security = off
AS $$
DECLARE
  picked tid[] := current_setting('pgpartition.picked')::tid[];
  moving constant text :=
    'WITH gone AS (DELETE FROM %1$s WHERE %4$s RETURNING %2$s),
          come AS (INSERT INTO %3$s (%2$s) OVERRIDING SYSTEM VALUE TABLE gone RETURNING 1)
     SELECT ARRAY[(SELECT count(*) FROM gone), (SELECT count(*) FROM come)]';
  columns text := pgpartition.column_list(pgpartition.relation_of(pgpartition.step_table()));
  resume text[];
  -- How many rows have left, and how many have arrived.
  moved bigint[];
BEGIN
  IF picked = '{}' THEN
    RETURN;
  END IF;
  -- A table with deferred checks pending cannot be altered.
  SET CONSTRAINTS ALL IMMEDIATE;
  resume := pgpartition.mute_triggers(leaf) || pgpartition.mute_triggers(target);
  PERFORM
    pgpartition.assert_unreferenced(leaf, pgpartition.picked_rows());

  BEGIN
        moved := pgpartition.value_of(
      format(moving, leaf, columns, target, pgpartition.picked_rows()))::bigint[];
    IF moved[1] <> cardinality(picked) AND pgpartition.is_distributed(leaf) THEN
      RAISE 'rows of % have changed since they were picked', leaf
        USING ERRCODE = :'stale_plan', HINT = 'Run the command again.';
    END IF;
  EXCEPTION WHEN data_exception OR integrity_constraint_violation THEN
    FOR each_row IN 1..cardinality(picked) LOOP
      BEGIN
        moved := pgpartition.value_of(
          format(moving, leaf, columns, target, pgpartition.picked_rows(each_row)))::bigint[];
        EXIT WHEN moved[1] <> moved[2];
EXCEPTION WHEN data_exception OR integrity_constraint_violation THEN
        -- The row stays in the leaf, and is set aside below.
        NULL;
      END;
    END LOOP;
    PERFORM pgpartition.set_aside(
      leaf, pgpartition.picked_rows(),
      format('%s has their keys already, or does not accept them', target));
  END;
  IF moved[1] <> moved[2] THEN
    RAISE 'not all rows reached %, so none were moved', target
      USING ERRCODE = :'refused', HINT = 'Remove the rule on that table that discards rows.';
  END IF;

  PERFORM
    pgpartition.run_all(resume),
    set_config('pgpartition.rows_moved', cardinality(picked)::text, true);
END $$;

-- The first half of a move: see move-rows.sql.
CREATE OR REPLACE FUNCTION pgpartition.take_rows(source regclass, predicate text) RETURNS void
LANGUAGE plpgsql SET row_security = off AS $$
DECLARE
  waiting text := 'pgpartition.moving_' || pg_backend_pid();
  columns text := pgpartition.column_list(source);
  resume text[];
BEGIN
  IF NOT row_security_active(source) THEN
    IF NOT pgpartition.has_rows(source, predicate) THEN
      RETURN;
    END IF;
  END IF;

  PERFORM pgpartition.assert_subscribers_follow(source);
  -- A table with deferred checks pending cannot be altered.
  SET CONSTRAINTS ALL IMMEDIATE;
  resume := pgpartition.mute_triggers(source);
  PERFORM pgpartition.assert_unreferenced(source, predicate);
  IF to_regclass(waiting) IS NULL THEN
    PERFORM pgpartition.run(format(
      'CREATE UNLOGGED TABLE %s AS SELECT %s FROM %s WITH NO DATA',
      waiting, columns, source));
  END IF;
  PERFORM pgpartition.run(format(
    'WITH gone AS (DELETE FROM %1$s candidate WHERE %2$s RETURNING %3$s)
     INSERT INTO %4$s (%3$s) TABLE gone',
    source, predicate, columns, waiting));
  PERFORM pgpartition.run_all(resume);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.assert_rows_arrived() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF to_regclass('pgpartition.moving_' || pg_backend_pid()) IS NOT NULL THEN
    RAISE 'rows were taken from a partition of % and put nowhere, so they stay where they were',
      pgpartition.relation_of(pgpartition.step_table())
      USING ERRCODE = :'refused', HINT = 'Run the command again.';
  END IF;
  RETURN NULL;
END $$;

-- Each step ends with its entry in the journal.
CREATE OR REPLACE TRIGGER assert_rows_arrived
BEFORE INSERT ON pgpartition.journal_step
FOR EACH STATEMENT EXECUTE FUNCTION pgpartition.assert_rows_arrived();

-- How a statement begins that deletes from a copy, a log or the target of a rollup.
CREATE OR REPLACE FUNCTION pgpartition.deletion_from(derived regclass) RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pgpartition.prove_derived(derived);
  RETURN format('DELETE FROM %s', derived);
END $$;
