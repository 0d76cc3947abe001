-- The task queue. A running task is one whose advisory lock a worker's session holds.

-- Starts the next task that may run, and takes its lock for the session.
CREATE OR REPLACE FUNCTION pgpartition.claim_task(
  remotes text[], OUT claimed pgpartition.task, OUT run_id bigint)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  -- One claim at a time, so that the limits of a group hold across workers.
  PERFORM pg_advisory_xact_lock(pgpartition.lock_class('task queue'), 0);

  -- A running task whose lock and guard are free has lost its worker. OFFSET 0 keeps them from
  -- being tried on any other task.
  UPDATE pgpartition.task
  -- A worker gives up at the sixth attempt, and this is for one that fails even to record that.
  SET state = CASE WHEN attempts > 5 THEN 'failed' ELSE 'planned' END,
      stop = CASE WHEN attempts > 5 THEN clock_timestamp() END
  WHERE id IN (
      SELECT id
      FROM (
        SELECT id
        FROM pgpartition.task
        WHERE state = 'running'
        OFFSET 0
      ) running
      WHERE pg_try_advisory_xact_lock(pgpartition.task_lock(id))
        AND pg_try_advisory_xact_lock(pgpartition.lock_class('task guard'), hashint8(id)))
    AND state = 'running';

  UPDATE pgpartition.task
  SET state = 'running', start = clock_timestamp(), attempts = attempts + 1
  WHERE id = (
    SELECT candidate.id
    FROM pgpartition.task candidate
    LEFT JOIN pgpartition.task_group own_group ON own_group.name = candidate."group"
    -- A task may have ended without having told its group yet.
    LEFT JOIN (
      SELECT "group", max(stop) AS stop
      FROM pgpartition.task
      WHERE state <> 'expired'
        AND "group" IN (
          SELECT "group" FROM pgpartition.task WHERE state = 'planned' AND pause > '0')
      GROUP BY 1
    ) latest ON latest."group" = candidate."group"
    WHERE candidate.state = 'planned'
      AND candidate.plan <= clock_timestamp()
      -- The first attempt that is cut off is followed at once, and each later one after a longer
      -- wait.
      AND (candidate.attempts < 2
        OR clock_timestamp() - candidate.start
          >= interval '250 ms' * 2 ^ (least(candidate.attempts, 6) - 1))
      AND candidate.id NOT IN (SELECT pgpartition.other_owners_tasks())
      AND (
        candidate.attempts = 0
          AND candidate.plan + candidate.expires_after < clock_timestamp()
        OR (candidate.remote IS NULL OR lower(candidate.remote) = ANY (remotes))
          AND coalesce(
            greatest(own_group.active_at, latest.stop) + candidate.pause <= clock_timestamp(), true)
          AND candidate.concurrency > (
            SELECT count(*)
            FROM pgpartition.task sibling
            WHERE sibling.state = 'running' AND sibling."group" = candidate."group"))
    ORDER BY candidate.priority DESC, candidate.plan, candidate.id
    LIMIT 1
    FOR UPDATE OF candidate SKIP LOCKED)
  RETURNING * INTO claimed;

  IF FOUND THEN
    PERFORM pg_advisory_lock(pgpartition.task_lock(claimed.id));
    INSERT INTO pgpartition.task_group
    VALUES (claimed."group", claimed.start)
    ON CONFLICT (name) DO UPDATE
    SET active_at = excluded.active_at;
    INSERT INTO pgpartition.journal_run (task, runner)
    VALUES (coalesce(claimed.name, claimed."group"), 'worker')
    RETURNING id INTO run_id;
  END IF;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.note_group_stop(task_id bigint) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  UPDATE pgpartition.task_group
  SET active_at = stop
  FROM pgpartition.task
  WHERE id = task_id AND task_group.name = "group" AND state <> 'expired' AND stop > active_at
$$;

-- Records how a task ended and queues its next run. It returns false if the task was cancelled or
-- deleted meanwhile. The worker works out `next_by_cron`.
CREATE OR REPLACE FUNCTION pgpartition.finish_task(
  task_id bigint, run_id bigint, new_state text, new_output text, new_error text, row_count bigint,
  next_by_cron timestamptz)
RETURNS boolean
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET timezone = 'UTC'
AS $$
DECLARE
  ended pgpartition.task;
  wanted boolean;
  next_plan timestamptz := next_by_cron;
  periods bigint;
BEGIN
  UPDATE pgpartition.task
  SET state = new_state,
    stop = clock_timestamp(),
    output = new_output,
    error = new_error,
    start = CASE WHEN new_state <> 'expired' THEN start END
  WHERE id = task_id AND state = 'running'
  RETURNING * INTO ended;
  wanted := FOUND;
  UPDATE pgpartition.task
  SET stop = clock_timestamp()
  WHERE id = task_id AND NOT wanted;

  WITH run AS (
    UPDATE pgpartition.journal_run
    SET finished_at = clock_timestamp(),
      error = CASE WHEN wanted THEN new_error ELSE 'It was cancelled.' END,
      outcome = CASE
        WHEN NOT wanted OR new_state = 'expired' THEN 'skipped'
        WHEN new_state = 'done' THEN 'succeeded'
        ELSE 'failed'
      END
    WHERE id = run_id
    RETURNING *)
  -- Its SQL may hold a secret, so that stays in the queue alone.
  INSERT INTO pgpartition.journal_step (
    run_id, kind, summary, sql,
    attempts, rows_moved, started_at, error)
  SELECT
    id, 'task', 'run task ' || task_id, '',
    coalesce(ended.attempts, 1), row_count, started_at, error
  FROM run;
  IF NOT wanted THEN
    RETURN false;
  END IF;
  -- At a higher level this would fail whenever another of the group has started, so the worker does
  -- it.
  PERFORM pgpartition.note_group_stop(task_id)
  WHERE current_setting('transaction_isolation') ^@ 'read';

  IF ended.repeat IS NOT NULL AND ended.drift THEN
    next_plan := ended.stop + ended.repeat;
  ELSIF ended.repeat IS NOT NULL THEN
    -- Times on the grid that have passed are skipped. A month may be longer than its 30 days.
    periods := greatest(1, floor(
      extract(epoch FROM ended.stop - ended.plan) / extract(epoch FROM ended.repeat)
        * CASE WHEN ended.repeat >= interval '28 days' THEN 0.9 ELSE 1 END));
    WHILE ended.plan + periods * ended.repeat <= ended.stop LOOP
      periods := periods + 1;
    END LOOP;
    next_plan := ended.plan + periods * ended.repeat;
  END IF;
  INSERT INTO pgpartition.task (
    input, plan, name, parent,
    repeat, cron, drift, timeout, expires_after,
    "group", concurrency, priority, pause,
    delete_silent, remote, holder, queued_by)
  SELECT
    ended.input, next_plan, ended.name, ended.id,
    ended.repeat, ended.cron, ended.drift, ended.timeout, ended.expires_after,
    ended."group", ended.concurrency, ended.priority, ended.pause,
    ended.delete_silent, ended.remote, ended.holder, ended.queued_by
  WHERE next_plan IS NOT NULL AND (ended.repeat IS NOT NULL OR ended.cron IS NOT NULL);

  DELETE FROM pgpartition.task
  WHERE id = task_id AND delete_silent AND state = 'done' AND output IS NULL;
  RETURN true;
END $$;

-- Returns whether the task was still to run, or running. A worker stops it within a second or so.
CREATE OR REPLACE FUNCTION pgpartition.cancel_task(task_id bigint) RETURNS boolean
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  WITH cancelled AS (
    UPDATE pgpartition.task
    SET state = 'cancelled'
    WHERE id = task_id AND state IN ('planned', 'running')
    RETURNING id)
  SELECT count(*) > 0
  FROM cancelled
$$;
