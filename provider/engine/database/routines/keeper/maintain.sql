-- `CALL pgpartition.maintain()`: one maintenance pass, from inside the database.
-- A procedure that commits can have no settings of its own, so the work is done in functions.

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
  PERFORM pgpartition.resume_pass(NULL);
  -- This COMMIT always fails. PostgreSQL has one SQLSTATE for a transaction block and for an
  -- exception block in its way, so the error is compared with one that the same server has just
  -- raised.
  BEGIN
    COMMIT;
  EXCEPTION WHEN invalid_transaction_termination THEN
    IF SQLERRM = pgpartition.refusal_to_commit() THEN
      RAISE 'pgpartition.maintain() commits as it goes, so it cannot run inside a transaction'
        USING ERRCODE = :'refused',
          HINT = 'Send the CALL alone: with no BEGIN, and no other statement in the same command.';
    END IF;
  END;
  CALL pgpartition.keep_all(NULL);
END $$;

-- A table whose lock is not free is tried again after the others. `moment` replaces the clock.
CREATE OR REPLACE PROCEDURE pgpartition.keep_all(moment timestamptz)
LANGUAGE plpgsql AS $$
DECLARE
  managed pgpartition.managed_table;
  served integer[] := ARRAY(
    SELECT id FROM pgpartition.managed_table
    EXCEPT
    SELECT table_id FROM pgpartition.other_owners_tables());
  in_order integer[] := pgpartition.idle_tables(served, moment);
  pending integer[] := ARRAY(
    SELECT id
    FROM pgpartition.managed_table candidate
    WHERE id IN (SELECT unnest(served) EXCEPT SELECT unnest(in_order))
      AND (pgpartition.is_managed(candidate)
        OR id IN (SELECT table_id FROM pgpartition.rewrite)
        OR id IN (SELECT table_id FROM pgpartition.kept_table WHERE cause <> 'set aside')
          AND pgpartition.relation_of(candidate) IS NOT NULL)
    ORDER BY
      pgpartition.turn_in_pass(id),
      pgpartition.referrer_depth(pgpartition.relation_of(candidate)),
      id);
  just_served integer[] := ARRAY[]::integer[];
  -- These had no step, so their gauges are as their plan noted them.
  just_planned integer[] := ARRAY[]::integer[];
  failures text[] := ARRAY[]::text[];
  observed jsonb;
  were_idle jsonb := '[]'::jsonb;
  runs jsonb := '{}'::jsonb;
  deadlines jsonb := '{}'::jsonb;
  attempts integer := 0;
  run_id bigint;
  errors text[];
  waiting text;
  waiting_state text;
  timeout text;
  each_id integer;
BEGIN
  PERFORM pgpartition.resume_pass(moment), pgpartition.mark_maintained(in_order, are_idle => true);
  observed := pgpartition.observe_all(pending, moment);
  PERFORM pgpartition.close_cut_off_runs(pending);
  COMMIT;
  PERFORM pgpartition.resume_pass(moment);
  failures := pgpartition.confine(NULL);
  COMMIT;
  PERFORM pgpartition.resume_pass(moment);

  WHILE cardinality(pending) > 0 LOOP
    IF attempts > 0 THEN
      -- It may have struck elsewhere, or with a lock timeout, which PostgreSQL reports instead.
      timeout := coalesce(
        timeout, pgpartition.explain_timeout(statement_timestamp()),
        pgpartition.back_off(attempts));
    END IF;
    attempts := attempts + 1;
    FOREACH each_id IN ARRAY pending LOOP
      run_id := (runs->>each_id::text)::bigint;
      waiting := NULL;
      waiting_state := NULL;
      CALL pgpartition.keep_table(
        each_id, moment, attempts, run_id, errors, waiting, waiting_state);
      SELECT * INTO managed FROM pgpartition.managed_table WHERE id = each_id;

      IF waiting IS NOT NULL THEN
        runs := runs || jsonb_build_object(each_id, run_id);
        -- The right side of || wins, so a table keeps the deadline of its first wait.
        deadlines := jsonb_build_object(
            each_id,
            extract(epoch FROM clock_timestamp()) + coalesce(
              managed.spec->>'retryTimeoutMs', managed.policy->>'retryTimeoutMs', '60000'
            )::numeric / 1000)
          || deadlines;
        CONTINUE WHEN timeout IS NULL
          AND extract(epoch FROM clock_timestamp()) < (deadlines->>each_id::text)::numeric;
        errors := errors
          || concat(
            waiting, pgpartition.describe_holders(managed), ' The wait was ' || timeout,
            ' The next run tries again.');
      END IF;

      pending := array_remove(pending, each_id);
      UPDATE pgpartition.journal_run
      SET finished_at = clock_timestamp(),
        error = nullif(array_to_string(errors, E'\n'), ''),
        outcome = CASE
          WHEN waiting_state IN (:'stale_plan', :'busy') THEN 'skipped'
          WHEN waiting IS NOT NULL THEN 'blocked'
          WHEN errors = '{}' THEN 'succeeded'
          ELSE 'failed'
        END
      WHERE id = run_id;
      IF errors = '{}' AND run_id IS NULL THEN
        just_planned := just_planned || each_id;
        were_idle := were_idle || coalesce(observed->each_id::text, '[]');
      ELSIF errors = '{}' THEN
        just_served := just_served || each_id;
      ELSE
        failures := failures
          || format('%I.%I: %s', managed.schema_name, managed.table_name, errors[1]);
      END IF;
    END LOOP;
    PERFORM pgpartition.mark_maintained(just_served),
      pgpartition.mark_maintained(just_planned, are_idle => true);
    in_order := in_order || just_served || just_planned;
    just_served := '{}';
    just_planned := '{}';
    COMMIT;
    PERFORM pgpartition.resume_pass(moment);
  END LOOP;

  FOREACH each_id IN ARRAY ARRAY(
    SELECT id
    FROM pgpartition.managed_table candidate
    WHERE id = ANY (in_order) AND pgpartition.analysis_is_due(candidate))
  LOOP
    failures := failures || array_remove(ARRAY[pgpartition.analyze_if_due(each_id)], NULL);
    COMMIT;
    PERFORM pgpartition.resume_pass(moment);
  END LOOP;
  PERFORM pgpartition.note_idle(were_idle, by_client => false), pgpartition.prune();
  COMMIT;
  PERFORM pgpartition.resume_pass(moment);

  IF cardinality(failures) > 0 THEN
    RAISE '%', array_to_string(failures, E'\n')
      USING ERRCODE = :'refused', HINT = 'All other tables were maintained.';
  END IF;
END $$;

-- Names who holds a table or its run. The text of their queries is left out: it may hold anything.
CREATE OR REPLACE FUNCTION pgpartition.describe_holders(managed pgpartition.managed_table)
RETURNS text
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT ' It is held by ' || string_agg(holder, '; ') || '.'
  FROM (
    SELECT DISTINCT
      concat(
        'process ', held_lock.pid,
        ' (' || coalesce(nullif(activity.application_name, ''), activity.backend_type) || ')'),
      activity.xact_start
    FROM pg_locks held_lock
    LEFT JOIN pg_stat_activity activity USING (pid)
    WHERE held_lock.granted
      AND held_lock.pid <> pg_backend_pid()
      AND held_lock.database = (SELECT oid FROM pg_database WHERE datname = current_database())
      AND (held_lock.relation IN (SELECT pgpartition.family(pgpartition.relation_of(managed))::oid)
        OR (held_lock.locktype, held_lock.classid, held_lock.objid, held_lock.objsubid)
          = ('advisory', pgpartition.lock_class('step')::oid, managed.id::oid, 2::int2))
    ORDER BY activity.xact_start
    LIMIT 3
  ) holders (holder)
$$;
