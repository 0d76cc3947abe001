-- `CALL pgpartition.maintain()`: one maintenance pass, from inside the database.
-- A procedure that commits can have no settings of its own, so the work is done in functions.

-- Runs one step under the lock budget, and returns the SQLSTATE and the message if it failed.
CREATE OR REPLACE FUNCTION pgpartition.try_step(
  m pgpartition.managed_table, step pgpartition.keeper_step, run_id bigint, attempts integer, OUT state text, OUT error text)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' SET datestyle = 'ISO, YMD'
SET standard_conforming_strings = on SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  started timestamptz := clock_timestamp();
  waits integer := 1 + pgpartition.foreign_key_count(pgpartition.relation_of(m));
  statement text;
  hint text;
BEGIN
  BEGIN
    IF NOT pg_try_advisory_xact_lock(pgpartition.lock_class('step'), m.id) THEN
      RAISE 'another run is working on the table' USING ERRCODE = 'PP003';
    END IF;
    PERFORM set_config('lock_timeout', '2s', true), pgpartition.begin_step(m.id, m.revision),
            set_config('search_path', format('%I, public, pg_temp', m.schema_name), true);
    -- Queries pass a session that waits for this mode, so here it can outwait a vacuum.
    PERFORM pgpartition.run_all(step.preparation
      || ARRAY(SELECT format('LOCK TABLE %s IN SHARE UPDATE EXCLUSIVE MODE', target) FROM unnest(step.locked) target));
    PERFORM set_config('synchronous_commit', 'off', true), pgpartition.start_lock_budget(pgpartition.lock_budget_of(m));
    FOREACH statement IN ARRAY ARRAY(SELECT 'LOCK TABLE ' || target FROM unnest(step.locked) target) || step.statements LOOP
      PERFORM pgpartition.spend_lock_budget(CASE WHEN statement LIKE 'LOCK %' THEN 1 ELSE waits END, false);
      EXECUTE statement;
    END LOOP;
  EXCEPTION WHEN OTHERS THEN
    GET STACKED DIAGNOSTICS state = RETURNED_SQLSTATE, error = MESSAGE_TEXT, hint = PG_EXCEPTION_HINT;
    -- PostgreSQL's own hint may suggest CASCADE.
    error := format('Could not %s: %s.%s', step.summary, error, CASE state WHEN 'PP002' THEN ' ' || hint END);
  END;
  IF state IS NULL OR state NOT IN ('PP001', 'PP003', '55P03', '40P01') THEN
    INSERT INTO pgpartition.journal_step (run_id, kind, summary, sql, attempts, rows_moved, started_at, error)
    VALUES (run_id, step.kind, step.summary, array_to_string(step.preparation || step.statements, E';\n'), attempts,
            nullif(current_setting('pgpartition.rows_moved', true), '')::bigint, started, error);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.try_plan(m pgpartition.managed_table, moment timestamptz,
  OUT steps pgpartition.keeper_step[], OUT error text)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lock_timeout = '5s' AS $$
DECLARE
  hint text;
BEGIN
  -- If another run has the record, this plan is stale anyway.
  PERFORM FROM pgpartition.managed_table WHERE id = m.id FOR NO KEY UPDATE SKIP LOCKED;
  IF FOUND THEN
    PERFORM pgpartition.note_pace(m.id);
    SELECT * INTO m FROM pgpartition.managed_table WHERE id = m.id;
  END IF;
  steps := pgpartition.kept_table_steps(m);
  IF pgpartition.is_managed(m) THEN
    steps := pgpartition.keeper_steps(m, pgpartition.key_of(coalesce(moment, clock_timestamp()) AT TIME ZONE 'UTC')) || steps;
  END IF;
EXCEPTION WHEN OTHERS THEN
  GET STACKED DIAGNOSTICS error = MESSAGE_TEXT, hint = PG_EXCEPTION_HINT;
  error := rtrim(error || ' ' || hint);
  steps := '{}';
END $$;

-- Names who holds a table or its run. The text of their queries is left out: it may hold anything.
CREATE OR REPLACE FUNCTION pgpartition.describe_holders(m pgpartition.managed_table) RETURNS text
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT ' It is held by ' || string_agg(holder, '; ') || '.' FROM (
    SELECT DISTINCT concat('process ', l.pid, ' (' || coalesce(nullif(a.application_name, ''), a.backend_type) || ')'), a.xact_start
      FROM pg_locks l LEFT JOIN pg_stat_activity a USING (pid)
     WHERE l.granted AND l.pid <> pg_backend_pid() AND l.database = (SELECT oid FROM pg_database WHERE datname = current_database())
       AND (l.relation IN (SELECT pgpartition.family(pgpartition.relation_of(m))::oid)
            OR (l.locktype, l.classid, l.objid, l.objsubid) = ('advisory', pgpartition.lock_class('step')::oid, m.id::oid, 2::int2))
     ORDER BY a.xact_start LIMIT 3) holders (holder)
$$;

-- Plans and applies until nothing is left, or a lock is not free: `waiting` then says for what.
CREATE OR REPLACE PROCEDURE pgpartition.keep_table(
  table_id integer, moment timestamptz, attempts integer, INOUT run_id bigint, INOUT errors text[], INOUT waiting text)
LANGUAGE plpgsql AS $$
DECLARE
  m pgpartition.managed_table;
  plan record;
  step pgpartition.keeper_step;
  result record;
  -- The subjects that this pass is through with.
  ended text[] := '{}';
  -- The subject of each of `errors`.
  failed text[] := '{}';
BEGIN
  errors := '{}';
  -- With partitions a second wide there is always more to do, so a pass must end by itself.
  FOR round IN 1..6 LOOP
    SELECT * INTO m FROM pgpartition.managed_table t WHERE t.id = table_id;
    PERFORM pgpartition.rehearse(moment);
    SELECT * INTO plan FROM pgpartition.try_plan(m, moment);
    IF plan.error IS NOT NULL THEN
      errors := errors || plan.error;
    ELSE
      -- A step that a new plan no longer has was overtaken by events, and is no failure.
      SELECT coalesce(array_agg(subject), '{}'), coalesce(array_agg(error), '{}') INTO failed, errors
        FROM unnest(failed, errors) failure (subject, error) WHERE subject IN (SELECT s.subject FROM unnest(plan.steps) s);
    END IF;
    plan.steps := ARRAY(SELECT s FROM unnest(plan.steps) s WHERE s.subject <> ALL (ended));
    IF run_id IS NULL AND (plan.error IS NOT NULL OR cardinality(plan.steps) > 0) THEN
      INSERT INTO pgpartition.journal_run (table_id, runner) VALUES (table_id, 'keeper') RETURNING id INTO run_id;
    END IF;
    -- A later commit of the pass waits for this one too.
    PERFORM set_config('synchronous_commit', 'off', true);
    COMMIT;
    EXIT WHEN cardinality(plan.steps) = 0;
    FOREACH step IN ARRAY plan.steps LOOP
      WHILE step.subject <> ALL (ended) LOOP
        PERFORM pgpartition.rehearse(moment);
        SELECT * INTO result FROM pgpartition.try_step(m, step, run_id, attempts);
        COMMIT;
        IF result.state IN ('PP001', 'PP003', '55P03', '40P01') THEN
          waiting := result.error;
          RETURN;
        ELSIF result.state IS NOT NULL THEN
          errors := errors || result.error;
          failed := failed || step.subject;
          ended := ended || step.subject;
        ELSE
          m.revision := m.revision + 1;
          -- A partition that takes writes is always behind again.
          ended := ended || CASE step.kind WHEN 'roll-up' THEN ARRAY[step.subject] END;
          EXIT WHEN step.kind <> 'sweep-default' OR NOT EXISTS (
            SELECT FROM pgpartition.expired_partition WHERE relation = to_regclass(step.subject) AND swept_to IS NOT NULL);
        END IF;
      END LOOP;
    END LOOP;
    -- Moved rows and new levels are all that could give a second plan something to do.
    EXIT WHEN failed = '{}' AND NOT coalesce(m.spec->'layout' ? 'subpartitionBy', true) AND NOT EXISTS (
      SELECT FROM unnest(plan.steps) s
      WHERE s.kind NOT IN ('create-partition', 'detach-partition', 'drop-partition') OR s.statements[1] LIKE 'SELECT pgpartition.take\_rows%'
         -- Late rows may have waited for that table to go.
         OR s.kind = 'drop-partition' AND EXISTS (
           SELECT FROM pg_partitioned_table
            WHERE partrelid = pgpartition.relation_of(m) AND partdefid <> 0
              AND pgpartition.heap_bytes(partdefid) > 0))
      AND (SELECT count(*) FILTER (WHERE s.kind = 'detach-partition') <= count(*) FILTER (WHERE s.kind = 'drop-partition') FROM unnest(plan.steps) s);
  END LOOP;
END $$;

-- The longest chain of partitioned tables that refer to one. Those have to expire first.
CREATE OR REPLACE FUNCTION pgpartition.referrer_depth(root regclass) RETURNS integer
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF pgpartition.foreign_key_count(root) = 0 THEN
    RETURN 0;
  END IF;
  RETURN (
    WITH RECURSIVE chain (relation, depth) AS (
      SELECT root::oid, 0
      UNION SELECT conrelid, depth + 1 FROM chain JOIN pg_constraint ON confrelid = relation AND conrelid <> relation AND conparentid = 0
      JOIN pg_partitioned_table ON partrelid = conrelid WHERE depth < 20)
    SELECT max(depth) FROM chain);
END $$;

-- A table whose lock is not free is tried again after the others. `moment` replaces the clock.
CREATE OR REPLACE PROCEDURE pgpartition.keep_all(moment timestamptz)
LANGUAGE plpgsql AS $$
DECLARE
  m pgpartition.managed_table;
  in_order integer[] := pgpartition.settled_tables(ARRAY(SELECT id FROM pgpartition.managed_table), moment);
  pending integer[] := ARRAY(SELECT id FROM pgpartition.managed_table t WHERE id NOT IN (SELECT unnest(in_order))
      AND (pgpartition.is_managed(t) OR id IN (SELECT table_id FROM pgpartition.kept_table WHERE cause <> 'set aside')
           AND pgpartition.relation_of(t) IS NOT NULL)
    ORDER BY pgpartition.referrer_depth(pgpartition.relation_of(t)), id);
  just_served integer[] := '{}';
  failures text[] := '{}';
  runs jsonb := '{}';
  deadlines jsonb := '{}';
  attempts integer := 0;
  run_id bigint;
  errors text[];
  waiting text;
  each_id integer;
BEGIN
  PERFORM pgpartition.rehearse(moment), pgpartition.mark_maintained(in_order);
  COMMIT;
  WHILE cardinality(pending) > 0 LOOP
    PERFORM pg_sleep(least(1, 0.025 * 2 ^ least(attempts, 6)) * (0.5 + random() / 2)) WHERE attempts > 0;
    attempts := attempts + 1;
    FOREACH each_id IN ARRAY pending LOOP
      run_id := runs->>each_id::text;
      waiting := NULL;
      CALL pgpartition.keep_table(each_id, moment, attempts, run_id, errors, waiting);
      SELECT * INTO m FROM pgpartition.managed_table WHERE id = each_id;
      IF waiting IS NOT NULL THEN
        runs := runs || jsonb_build_object(each_id, run_id);
        deadlines := jsonb_build_object(each_id, extract(epoch FROM clock_timestamp())
          + coalesce(m.spec->>'retryTimeoutMs', m.policy->>'retryTimeoutMs', '60000')::numeric / 1000) || deadlines;
        CONTINUE WHEN extract(epoch FROM clock_timestamp()) < (deadlines->>each_id::text)::numeric;
        errors := errors || concat(waiting, pgpartition.describe_holders(m));
      END IF;
      pending := array_remove(pending, each_id);
      UPDATE pgpartition.journal_run
         SET finished_at = clock_timestamp(), error = nullif(array_to_string(errors, E'\n'), ''),
             outcome = CASE WHEN waiting LIKE '%another run%' THEN 'skipped' WHEN waiting IS NOT NULL THEN 'blocked'
                            WHEN errors = '{}' THEN 'succeeded' ELSE 'failed' END
       WHERE id = run_id;
      IF errors = '{}' THEN
        just_served := just_served || each_id;
      ELSE
        failures := failures || format('%I.%I: %s', m.schema_name, m.table_name, errors[1]);
      END IF;
    END LOOP;
    PERFORM pgpartition.rehearse(moment), pgpartition.mark_maintained(just_served);
    in_order := in_order || just_served;
    just_served := '{}';
    COMMIT;
  END LOOP;

  FOREACH each_id IN ARRAY ARRAY(SELECT id FROM pgpartition.managed_table t WHERE id = ANY (in_order) AND pgpartition.analysis_is_due(t)) LOOP
    failures := failures || array_remove(ARRAY[pgpartition.analyze_if_due(each_id)], NULL);
    COMMIT;
  END LOOP;
  PERFORM pgpartition.prune();
  COMMIT;
  IF cardinality(failures) > 0 THEN
    RAISE '%', array_to_string(failures, E'\n') USING ERRCODE = 'PP002', HINT = 'All other tables were maintained.';
  END IF;
END $$;

-- The words, in the server's language, with which COMMIT fails inside a transaction block.
CREATE OR REPLACE FUNCTION pgpartition.refusal_to_commit() RETURNS text
LANGUAGE plpgsql AS $$
BEGIN
  COMMIT;
EXCEPTION WHEN invalid_transaction_termination THEN
  RETURN SQLERRM;
END $$;

CREATE OR REPLACE PROCEDURE pgpartition.maintain()
LANGUAGE plpgsql AS $$
BEGIN
  -- This COMMIT always fails, but in other words when only the exception block is in its way.
  BEGIN
    COMMIT;
  EXCEPTION WHEN invalid_transaction_termination THEN
    IF SQLERRM = pgpartition.refusal_to_commit() THEN
      RAISE 'pgpartition.maintain() commits as it goes, so it cannot run inside a transaction'
        USING ERRCODE = 'PP002', HINT = 'Send the CALL alone: with no BEGIN, and no other statement in the same command.';
    END IF;
  END;
  CALL pgpartition.keep_all(NULL);
END $$;
