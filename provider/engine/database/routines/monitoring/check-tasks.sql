-- The part of `pgpartition.check()` for tasks. Those of one name, or else of one group, are one
-- job.

-- What is wrong with a task that is running. A lock that it waits for counts as a delay.
CREATE OR REPLACE FUNCTION pgpartition.check_running_task(
  running pgpartition.task, max_delay interval, max_duration interval)
RETURNS TABLE (status text, problem text, message text)
LANGUAGE sql AS $$
  WITH session AS (
    SELECT pid
    FROM pg_locks
    WHERE (locktype, objsubid, granted) = ('advisory', 1::int2, true)
      AND (classid::bigint << 32) + objid::bigint = pgpartition.task_lock(running.id)
      AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
  )
  SELECT 'warning', 'hung-task', format(
    'Task %s has been running for %s%s. To end it, run: SELECT pgpartition.cancel_task(%1$s)',
    running.id, date_trunc('second', now() - running.start),
    ', and waits for process ' || (pg_blocking_pids(pid))[1])
  FROM session
  WHERE now() - running.start > max_duration
    OR EXISTS (
      SELECT FROM pg_locks WHERE pg_locks.pid = session.pid AND now() - waitstart > max_delay)
  UNION ALL
  SELECT 'warning', 'missing-run', format(
    'Task %s has lost its worker, and no other has taken it up. Check that a worker is running.',
    running.id)
  WHERE NOT EXISTS (TABLE session) AND NOT pg_is_in_recovery() AND now() - running.start > max_delay
$$;

CREATE OR REPLACE FUNCTION pgpartition.check_tasks()
RETURNS TABLE (job text, status text, problem text, message text)
LANGUAGE sql AS $$
  WITH recent AS MATERIALIZED (
    SELECT
      task AS whole,
        task.*, coalesce(task.name, "group") AS label, declared.spec->'alerts' AS alerts
    FROM pgpartition.task
    LEFT JOIN pgpartition.declared_task declared USING (holder)
    WHERE (state IN ('planned', 'running')
        OR declared.holder IS NOT NULL
        OR coalesce(stop, plan) > now() - interval '1 day')
      AND id NOT IN (SELECT pgpartition.other_owners_tasks())
  ),
  jobs AS (
    SELECT
      label,
      (array_agg(alerts))[1] AS alerts,
      min(plan) FILTER (WHERE state = 'planned') AS due,
      array_agg(DISTINCT "group") FILTER (WHERE state = 'planned' AND plan < now()) AS groups,
      array_agg(whole) FILTER (WHERE state = 'running') AS running
    FROM recent
    GROUP BY label
  )
  SELECT 'task ' || label, problems.*
  FROM jobs
  CROSS JOIN coalesce(
    (alerts->>'maxDelayMs')::float8 * interval '1 millisecond', interval '5 minutes') max_delay
  LEFT JOIN LATERAL (
    SELECT id
    FROM recent
    WHERE state = 'running' AND "group" = ANY (groups) AND now() - start > max_delay
    ORDER BY start
    LIMIT 1
  ) blocker ON true
  LEFT JOIN LATERAL (
    SELECT *
    FROM pgpartition.check_runs(
      ARRAY(
        SELECT run
        FROM pgpartition.journal_run run
        WHERE run.task = label
        ORDER BY run.id DESC
        LIMIT 100),
      NULL,
      (alerts->>'maxFailures')::integer)
    UNION ALL
    SELECT found.*
    FROM unnest(running) run,
      pgpartition.check_running_task(
        run, max_delay,
        coalesce(
          (alerts->>'maxDurationMs')::float8 * interval '1 millisecond',
          run.timeout + interval '1 minute', interval '1 hour')) found
    UNION ALL
    SELECT
      'warning',
      CASE WHEN blocker.id IS NULL THEN 'missing-run' ELSE 'waiting-task' END,
      format(
        'It has been due for %s%s', date_trunc('second', now() - due),
        coalesce(
          ', behind task ' || blocker.id || ' of its group. End that, or raise concurrency.',
          '. Check that a worker is running.'))
    WHERE now() - due > max_delay AND (running IS NULL OR blocker.id IS NOT NULL)
  ) problems ON true
$$;
