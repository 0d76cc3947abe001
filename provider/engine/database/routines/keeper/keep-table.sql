-- One table's part of a pass.

-- Plans and applies until nothing is left, or a lock is not free: `waiting` then says for what, and
-- `waiting_state` has the SQLSTATE.
CREATE OR REPLACE PROCEDURE pgpartition.keep_table(
  table_id integer, moment timestamptz, attempts integer,
  INOUT run_id bigint, INOUT errors text[], INOUT waiting text, INOUT waiting_state text)
LANGUAGE plpgsql AS $$
DECLARE
  managed pgpartition.managed_table;
  plan record;
  step pgpartition.keeper_step;
  result record;
  -- The subjects that this pass is through with.
  ended text[] := ARRAY[]::text[];
  -- The subject of each of `errors`.
  failed text[] := ARRAY[]::text[];
  falls_back boolean := false;
BEGIN
  errors := '{}';
  -- With partitions a second wide there is always more to do, so a pass must end by itself.
  <<planning>>
  FOR round IN 1..12 LOOP
    SELECT * INTO managed FROM pgpartition.managed_table stored WHERE stored.id = table_id;
    PERFORM set_config('pgpartition.falls_back', falls_back::text, true);
    SELECT * INTO plan FROM pgpartition.try_plan(managed, moment);
    IF plan.error IS NOT NULL THEN
      errors := errors || plan.error;
    ELSE
      -- A step that a new plan no longer has was overtaken by events, and is no failure.
      SELECT coalesce(array_agg(subject), '{}'), coalesce(array_agg(error), '{}')
      INTO failed, errors
      FROM unnest(failed, errors) failure (subject, error)
      WHERE subject IN (SELECT planned.subject FROM unnest(plan.steps) planned);
    END IF;
    plan.steps := ARRAY(
      SELECT planned
      FROM unnest(plan.steps) planned
      WHERE planned.subject <> ALL (ended));
    IF run_id IS NULL AND (plan.error IS NOT NULL OR cardinality(plan.steps) > 0) THEN
      INSERT INTO pgpartition.journal_run (table_id, runner)
      VALUES (table_id, 'keeper')
      RETURNING id INTO run_id;
    END IF;
    -- A later commit of the pass waits for this one too.
    PERFORM set_config('synchronous_commit', 'off', true);
    COMMIT;
    PERFORM pgpartition.resume_pass(moment);
    EXIT WHEN cardinality(plan.steps) = 0;

    FOREACH step IN ARRAY plan.steps LOOP
      WHILE step.subject <> ALL (ended) LOOP
        SELECT * INTO result FROM pgpartition.try_step(managed, step, run_id, attempts);
        COMMIT;
        PERFORM pgpartition.resume_pass(moment);
        IF pgpartition.is_worth_retrying(result.state) THEN
          waiting := result.error;
          waiting_state := result.state;
          RETURN;
        ELSIF result.state = :'needs_fallback' AND round < 12 THEN
          falls_back := true;
          CONTINUE planning;
        ELSIF result.state IS NOT NULL THEN
          errors := errors || result.error;
          failed := failed || step.subject;
          ended := ended || step.subject;
        ELSE
          managed.revision := managed.revision + 1;
          CONTINUE WHEN step.subject = 'rollups' AND pgpartition.has_dirty_buckets(table_id);
          -- A table that takes writes is always behind again.
          ended := ended
            || CASE WHEN step.kind IN ('roll-up', 'convert') THEN ARRAY[step.subject] END;
          -- Only a sweep is repeated: it moves one batch at a time.
          EXIT WHEN step.kind <> 'sweep-default' OR NOT EXISTS (
            SELECT FROM pgpartition.expired_partition
            WHERE relation = to_regclass(step.subject) AND swept_to IS NOT NULL);
        END IF;
      END LOOP;
    END LOOP;
    -- Only a rewrite needs more rounds than these.
    EXIT WHEN round >= 6 AND NOT EXISTS (SELECT FROM unnest(plan.steps) WHERE kind = 'rewrite');
    EXIT WHEN failed = '{}' AND NOT pgpartition.may_leave_work(managed, plan.steps);
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.try_plan(
  managed pgpartition.managed_table, moment timestamptz,
  OUT steps pgpartition.keeper_step[], OUT error text)
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET lock_timeout = '5s'
SET plan_cache_mode = force_generic_plan
AS $$
DECLARE
  started timestamptz := clock_timestamp();
  planned pgpartition.keeper_step[];
  hint text;
BEGIN
  steps := '{}';
  -- If another run has the record, this plan is stale anyway.
  PERFORM FROM pgpartition.managed_table WHERE id = managed.id FOR NO KEY UPDATE SKIP LOCKED;
  IF FOUND THEN
    PERFORM pgpartition.note_pace(managed.id);
    SELECT * INTO managed FROM pgpartition.managed_table WHERE id = managed.id;
  END IF;
  PERFORM pgpartition.read_keys_once(true);
  planned := pgpartition.kept_table_steps(managed);
  IF pgpartition.is_managed(managed) THEN
    planned := pgpartition.keeper_steps(
        managed, pgpartition.key_of(coalesce(moment, clock_timestamp()) AT TIME ZONE 'UTC'))
      || planned;
  END IF;
  IF EXISTS (SELECT FROM pgpartition.rewrite WHERE table_id = managed.id) THEN
    planned := planned || ARRAY(SELECT step FROM pgpartition.rewrite_steps(managed) step);
  END IF;
  PERFORM pgpartition.read_keys_once(false);
  steps := planned;
EXCEPTION
  WHEN query_canceled THEN
    error := 'Its plan was ' || pgpartition.explain_timeout(started);
    IF error IS NULL THEN
      RAISE;
    END IF;
    error := concat(error, pgpartition.describe_holders(managed));
  WHEN lock_not_available THEN
    error := concat(
      'Its plan waited too long for a lock.', pgpartition.describe_holders(managed),
      ' The next run tries again.');
  WHEN OTHERS THEN
    GET STACKED DIAGNOSTICS error = MESSAGE_TEXT, hint = PG_EXCEPTION_HINT;
    error := rtrim(error || ' ' || hint);
END $$;

-- Runs one step under the lock budget, and returns the SQLSTATE and the message if it failed.
CREATE OR REPLACE FUNCTION pgpartition.try_step(
  managed pgpartition.managed_table, step pgpartition.keeper_step, run_id bigint, attempts integer,
  OUT state text, OUT error text)
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET timezone = 'UTC'
SET datestyle = 'ISO, YMD'
SET standard_conforming_strings = on
SET jit = off
SET plan_cache_mode = force_generic_plan
AS $$
DECLARE
  started timestamptz := clock_timestamp();
  waits integer := 1 + pgpartition.foreign_key_count(pgpartition.relation_of(managed));
  locked text;
  statement text;
  hint text;
BEGIN
  BEGIN
    IF NOT pg_try_advisory_xact_lock(pgpartition.lock_class('step'), managed.id) THEN
      RAISE 'another run is working on the table' USING ERRCODE = :'busy';
    END IF;
    PERFORM set_config('lock_timeout', '2s', true),
      pgpartition.begin_step(managed.id, managed.revision);
    -- Queries pass a session that waits for this mode, so here it can outwait a vacuum.
    PERFORM pgpartition.run_all(step.preparation || ARRAY(
      SELECT format('LOCK TABLE %s IN SHARE UPDATE EXCLUSIVE MODE', target)
      FROM unnest(step.locked) target));

    IF step.locked <> '{}' THEN
      PERFORM pgpartition.yield_to_dumps(VARIADIC ARRAY(
        SELECT to_regclass(regexp_replace(target, '^ONLY ', ''))
        FROM unnest(step.locked) target));
    END IF;
    -- Citus's workers commit on the word of the coordinator, which a crash must not take back.
    PERFORM set_config('synchronous_commit', 'off', true) WHERE NOT pgpartition.has_citus();
    PERFORM pgpartition.start_lock_budget(pgpartition.lock_budget_of(managed));
    IF step.paused IS NOT NULL THEN
      PERFORM pgpartition.spend_lock_budget(1, false);
      EXECUTE format('LOCK TABLE ONLY %s IN SHARE ROW EXCLUSIVE MODE', step.paused);
    END IF;
    FOREACH locked IN ARRAY step.locked LOOP
      PERFORM pgpartition.spend_lock_budget(1, false);
      EXECUTE 'LOCK TABLE ' || locked;
    END LOOP;
    FOREACH statement IN ARRAY step.statements LOOP
      PERFORM pgpartition.spend_lock_budget(waits, false);
      PERFORM pgpartition.run(statement);
    END LOOP;
  EXCEPTION
    WHEN query_canceled THEN
      state := SQLSTATE;
      error := format('Could not %s: it was ', step.summary)
        || pgpartition.explain_timeout(started);
      IF error IS NULL THEN
        RAISE;
      END IF;
    WHEN OTHERS THEN
      GET STACKED DIAGNOSTICS
        state = RETURNED_SQLSTATE, error = MESSAGE_TEXT, hint = PG_EXCEPTION_HINT;
      -- PostgreSQL's own hint may suggest CASCADE.
      error := format(
        'Could not %s: %s.%s',
        step.summary, error,
        CASE WHEN state IN (:'refused', :'needs_fallback') THEN ' ' || hint END);
  END;
  IF NOT pgpartition.is_worth_retrying(state) AND state IS DISTINCT FROM :'needs_fallback' THEN
    INSERT INTO pgpartition.journal_step (
      run_id, kind, summary, sql, attempts, rows_moved, started_at, error)
    VALUES (
      run_id, step.kind, step.summary,
      array_to_string(step.preparation || step.statements, E';\n'),
      attempts,
      nullif(current_setting('pgpartition.rows_moved', true), '')::bigint,
      started, error);
  END IF;
END $$;

-- Whether a step only met another run or a lock. NULL is the state of one that succeeded.
CREATE OR REPLACE FUNCTION pgpartition.is_worth_retrying(state text) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
  SELECT coalesce(
    state IN (
      :'stale_plan', :'busy', :'lock_not_available', :'deadlock_detected', :'session_in_the_way'),
    false)
$$;

-- Whether a second plan could find something to do once these steps have succeeded.
CREATE OR REPLACE FUNCTION pgpartition.may_leave_work(
  managed pgpartition.managed_table, steps pgpartition.keeper_step[])
RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  done record;
BEGIN
  SELECT count(*) FILTER (WHERE kind = 'detach-partition') AS detaches,
    count(*) FILTER (WHERE kind = 'drop-partition') AS drops,
    bool_or(moves_rows OR kind NOT IN ('create-partition', 'detach-partition', 'drop-partition'))
      AS has_others
  INTO done
  FROM unnest(steps);
  RETURN coalesce(managed.spec->'layout' ? 'subpartitionBy', true)
    OR done.has_others
    OR done.detaches > done.drops
    -- Late rows may have waited for a table to go.
    OR done.drops > 0 AND EXISTS (
      SELECT FROM pg_partitioned_table
      WHERE partrelid = pgpartition.relation_of(managed)
        AND partdefid <> 0
        AND pgpartition.heap_bytes(partdefid) > 0);
END $$;
