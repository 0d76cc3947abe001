-- The task queue. A running task is one whose advisory lock a worker's session holds.

-- Starts the next task that may run, and takes its lock for the session.
CREATE OR REPLACE FUNCTION pgpartition.claim_task(remotes text[], OUT claimed pgpartition.task, OUT run_id bigint)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  -- One claim at a time, so that the limits of a group hold across workers.
  PERFORM pg_advisory_xact_lock(pgpartition.lock_class('task queue'), 0);
  UPDATE pgpartition.task SET state = 'planned' WHERE id IN (
    SELECT id FROM (SELECT id FROM pgpartition.task WHERE state = 'running' OFFSET 0) running
     WHERE pg_try_advisory_xact_lock(pgpartition.task_lock(id))) AND state = 'running';
  UPDATE pgpartition.task SET state = 'running', start = clock_timestamp(), attempts = attempts + 1 WHERE id = (
    SELECT t.id FROM pgpartition.task t LEFT JOIN pgpartition.task_group g ON g.name = t."group"
     WHERE t.state = 'planned' AND t.plan <= clock_timestamp()
       AND (t.attempts = 0 AND t.plan + t.expires_after < clock_timestamp()
            OR (t.remote IS NULL OR lower(t.remote) = ANY (remotes))
               AND coalesce(g.active_at + t.pause <= clock_timestamp(), true)
               AND t.concurrency > (SELECT count(*) FROM pgpartition.task r WHERE r.state = 'running' AND r."group" = t."group"))
     ORDER BY t.priority DESC, t.plan, t.id LIMIT 1 FOR UPDATE OF t SKIP LOCKED)
  RETURNING * INTO claimed;
  IF FOUND THEN
    PERFORM pg_advisory_lock(pgpartition.task_lock(claimed.id));
    INSERT INTO pgpartition.task_group VALUES (claimed."group", claimed.start)
    ON CONFLICT (name) DO UPDATE SET active_at = excluded.active_at;
    INSERT INTO pgpartition.journal_run (task, runner) VALUES (coalesce(claimed.name, claimed."group"), 'worker') RETURNING id INTO run_id;
  END IF;
END $$;

-- Records how a task ended and queues its next run. It returns false if the task was cancelled or
-- deleted meanwhile. The worker works out `next_by_cron`.
CREATE OR REPLACE FUNCTION pgpartition.finish_task(
  task_id bigint, run_id bigint, new_state text, new_output text, new_error text, row_count bigint, next_by_cron timestamptz)
RETURNS boolean
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' AS $$
DECLARE
  t pgpartition.task;
  wanted boolean;
  next_plan timestamptz := next_by_cron;
  periods bigint;
BEGIN
  UPDATE pgpartition.task SET state = new_state, stop = clock_timestamp(), output = new_output, error = new_error,
         start = CASE WHEN new_state <> 'expired' THEN start END
   WHERE id = task_id AND state = 'running' RETURNING * INTO t;
  wanted := FOUND;
  UPDATE pgpartition.task SET stop = clock_timestamp() WHERE id = task_id AND NOT wanted;
  WITH run AS (
    UPDATE pgpartition.journal_run SET finished_at = clock_timestamp(), error = CASE WHEN wanted THEN new_error ELSE 'It was cancelled.' END,
           outcome = CASE WHEN NOT wanted OR new_state = 'expired' THEN 'skipped' WHEN new_state = 'done' THEN 'succeeded' ELSE 'failed' END
     WHERE id = run_id RETURNING *)
  -- Its SQL may hold a secret, so that stays in the queue alone.
  INSERT INTO pgpartition.journal_step (run_id, kind, summary, sql, attempts, rows_moved, started_at, error)
  SELECT id, 'task', 'run task ' || task_id, '', coalesce(t.attempts, 1), row_count, started_at, error FROM run;
  IF NOT wanted THEN
    RETURN false;
  END IF;
  UPDATE pgpartition.task_group SET active_at = t.stop WHERE name = t."group" AND new_state <> 'expired';

  IF t.repeat IS NOT NULL AND t.drift THEN
    next_plan := t.stop + t.repeat;
  ELSIF t.repeat IS NOT NULL THEN
    -- Times on the grid that have passed are skipped. A month may be longer than its 30 days.
    periods := greatest(1, floor(extract(epoch FROM t.stop - t.plan) / extract(epoch FROM t.repeat)
                                 * CASE WHEN t.repeat >= interval '28 days' THEN 0.9 ELSE 1 END));
    WHILE t.plan + periods * t.repeat <= t.stop LOOP
      periods := periods + 1;
    END LOOP;
    next_plan := t.plan + periods * t.repeat;
  END IF;
  INSERT INTO pgpartition.task (input, plan, name, parent, repeat, cron, drift, timeout, expires_after, "group",
                                concurrency, priority, pause, delete_silent, remote, holder)
  SELECT t.input, next_plan, t.name, t.id, t.repeat, t.cron, t.drift, t.timeout, t.expires_after, t."group",
         t.concurrency, t.priority, t.pause, t.delete_silent, t.remote, t.holder
   WHERE next_plan IS NOT NULL AND (t.repeat IS NOT NULL OR t.cron IS NOT NULL);
  DELETE FROM pgpartition.task WHERE id = task_id AND delete_silent AND state = 'done' AND output IS NULL;
  RETURN true;
END $$;

-- Returns whether the task was still to run, or running. A worker stops it within a second or so.
CREATE OR REPLACE FUNCTION pgpartition.cancel_task(task_id bigint) RETURNS boolean
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  WITH cancelled AS (
    UPDATE pgpartition.task SET state = 'cancelled' WHERE id = task_id AND state IN ('planned', 'running') RETURNING id)
  SELECT count(*) > 0 FROM cancelled
$$;
