-- What every step runs within, whichever runner planned it.

-- Shuts out other runners until the transaction ends, and refuses a plan that one has overtaken.
CREATE OR REPLACE FUNCTION pgpartition.begin_step(table_id integer, planned_revision bigint)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pg_advisory_xact_lock(pgpartition.lock_class('step'), table_id);
  UPDATE pgpartition.managed_table managed
  SET revision = managed.revision + 1,
      policy_is_inherited = pgpartition.is_inherited(managed),
    relation = coalesce(to_regclass(format('%I.%I', schema_name, table_name)), managed.relation)
  WHERE managed.id = table_id AND managed.revision = planned_revision;
  IF NOT FOUND THEN
    RAISE 'another run has changed this table since the plan was made'
      USING ERRCODE = :'stale_plan', HINT = 'Run the command again.';
  END IF;
  PERFORM set_config('pgpartition.table_id', table_id::text, true), pgpartition.mark_own_session();
  PERFORM pgpartition.enter_cluster() WHERE pgpartition.has_citus();
END $$;

-- The record of the table that this transaction's step is for.
CREATE OR REPLACE FUNCTION pgpartition.step_table() RETURNS pgpartition.managed_table
LANGUAGE plpgsql AS $$
DECLARE
  managed pgpartition.managed_table;
BEGIN
  SELECT * INTO managed
  FROM pgpartition.managed_table
  WHERE id = nullif(current_setting('pgpartition.table_id', true), '')::integer;
  IF NOT FOUND THEN
    RAISE 'this function is internal to pgpartition, and cannot be called directly'
      USING ERRCODE = :'refused', HINT = 'Run: CALL pgpartition.maintain()';
  END IF;
  RETURN managed;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.start_lock_budget(milliseconds double precision) RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN set_config(
    'pgpartition.budget_ends',
    (extract(epoch FROM clock_timestamp()) * 1000 + milliseconds)::text,
    true);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.budget_left_ms() RETURNS numeric
LANGUAGE sql AS $$
  SELECT pg_catalog.current_setting('pgpartition.budget_ends')::numeric
    - extract(epoch FROM pg_catalog.clock_timestamp()) * 1000
$$;

-- lock_timeout applies to each wait alone, so what is left of the budget is shared among the
-- waits of the next statement. A statement that reads rows must also finish within it.
CREATE OR REPLACE FUNCTION pgpartition.spend_lock_budget(waits integer, reads_rows boolean)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  remaining numeric := pgpartition.budget_left_ms();
BEGIN
  PERFORM set_config('lock_timeout', greatest(1, floor(remaining / waits))::text, true);
  IF pgpartition.has_citus() THEN
    PERFORM pgpartition.limit_waits_everywhere(current_setting('lock_timeout'));
  END IF;
  -- A little later, so that a wait which uses up the budget is reported as a wait.
  PERFORM set_config(
    'statement_timeout',
    CASE WHEN reads_rows THEN greatest(1, floor(remaining)) + 3 ELSE 0 END::text,
    true);
END $$;
