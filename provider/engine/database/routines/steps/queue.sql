-- Statements for many tables, which a step's preparation lists and its budgeted part runs. So no
-- lock is held while they are worked out, and a long list is spread over several steps.

-- Queries pass a session that waits for this mode, so here it can outwait a vacuum.
CREATE OR REPLACE FUNCTION pgpartition.lock_patiently(VARIADIC tables regclass[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pgpartition.run_all(ARRAY(
    SELECT format('LOCK TABLE ONLY %s IN SHARE UPDATE EXCLUSIVE MODE', member)
    FROM unnest(tables) member
    WHERE (SELECT relkind IN ('r', 'p') FROM pg_class WHERE oid = member)));
END $$;

-- Each statement is for the table at the same place of `tables`.
CREATE OR REPLACE FUNCTION pgpartition.enqueue(tables regclass[], statements text[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM
    pgpartition.lock_patiently(VARIADIC coalesce(tables[:16], '{}')),
    set_config('pgpartition.queue', coalesce(statements[:17], '{}')::text, true);
END $$;

-- A writer may hold the next table and wait for one that we have. Under a long budget PostgreSQL
-- would end that by failing the writer, so we give way first.
CREATE OR REPLACE FUNCTION pgpartition.run_queued(statement text, place integer) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  patience interval := pg_catalog.current_setting('deadlock_timeout')::interval / 10;
BEGIN
  PERFORM pgpartition.spend_lock_budget(1, false);
  IF place > 1 AND pg_catalog.current_setting('lock_timeout')::interval > patience THEN
    PERFORM pg_catalog.set_config(
      'lock_timeout', pg_catalog.ceil(extract(epoch FROM patience) * 1000)::text, true);
  END IF;
  PERFORM pgpartition.run(statement);
END $$;

-- Runs them for a third of the budget, and returns a row if any are left for another step.
CREATE OR REPLACE FUNCTION pgpartition.run_queue() RETURNS TABLE (again boolean)
LANGUAGE plpgsql
\i exact-text.sql
AS $$
DECLARE
  statements text[] := current_setting('pgpartition.queue')::text[];
  enough_ms numeric := pgpartition.budget_left_ms() * 2 / 3;
BEGIN
  FOR place IN 1..cardinality(statements) LOOP
    IF place > 16 OR place > 1 AND pgpartition.budget_left_ms() < enough_ms THEN
      RETURN QUERY VALUES (true);
      RETURN;
    END IF;
    BEGIN
      PERFORM pgpartition.run_queued(statements[place], place);
    EXCEPTION WHEN lock_not_available THEN
      IF place = 1 THEN
        RAISE;
      END IF;
      RETURN QUERY VALUES (true);
      RETURN;
    END;
  END LOOP;
END $$;

-- For a list that has to run in one step.
CREATE OR REPLACE FUNCTION pgpartition.run_whole_queue() RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  statements text[] := current_setting('pgpartition.queue')::text[];
BEGIN
  FOR place IN 1..cardinality(statements) LOOP
    PERFORM pgpartition.run_queued(statements[place], place);
  END LOOP;
END $$;
