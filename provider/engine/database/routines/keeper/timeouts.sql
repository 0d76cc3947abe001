-- A whole pass is one statement, and nothing in it can lift a role's statement_timeout. That
-- strikes once, so the pass records what it struck and goes on with the rest.

-- Comes first in each transaction of a pass, since a procedure that commits has no settings of its
-- own. A transaction_timeout would end the session, which nothing can catch.
CREATE OR REPLACE FUNCTION pgpartition.resume_pass(moment timestamptz) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF pg_catalog.current_setting('search_path') <> 'pg_catalog, pg_temp' THEN
    PERFORM pg_catalog.set_config(
      'pgpartition.session_path', pg_catalog.current_setting('search_path'), true);
    SET LOCAL search_path = pg_catalog, pg_temp;
  END IF;
  IF current_setting('transaction_timeout', true) <> '0' THEN
    PERFORM set_config('transaction_timeout', '0', true);
  END IF;
  PERFORM
    pgpartition.set_clock(moment),
    pg_advisory_xact_lock_shared(pgpartition.lock_class('keeper'), 0);
END $$;

-- For work that began at `started` and has been cancelled. NULL if a person did that.
CREATE OR REPLACE FUNCTION pgpartition.explain_timeout(started timestamptz) RETURNS text
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT format(
    'cancelled by the statement_timeout of %s, which covers a whole pass. '
    'Run: ALTER ROLE %I SET statement_timeout = 0; or use a worker, which it does not bind.',
    timeout, session_user)
  FROM current_setting('statement_timeout') timeout
  WHERE timeout <> '0'
    AND statement_timestamp() + timeout::interval
      BETWEEN started - interval '100 milliseconds' AND clock_timestamp()
$$;

-- Waits before the next try for a lock. Returns the timeout in words, if that struck meanwhile.
CREATE OR REPLACE FUNCTION pgpartition.back_off(attempts integer) RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  started timestamptz := clock_timestamp();
BEGIN
  PERFORM pg_sleep(least(1, 0.025 * 2 ^ least(attempts, 6)) * (0.5 + random() / 2));
  RETURN NULL;
EXCEPTION WHEN query_canceled THEN
  IF pgpartition.explain_timeout(started) IS NULL THEN
    RAISE;
  END IF;
  RETURN pgpartition.explain_timeout(started);
END $$;

-- The timeout may have struck a table only for coming late, so that one goes first. One whose pass
-- was ended from outside may have the same happen again, so that one goes last.
CREATE OR REPLACE FUNCTION pgpartition.turn_in_pass(of_table integer) RETURNS integer
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN coalesce(
    (SELECT CASE
       WHEN runner <> 'keeper' THEN 0
       WHEN finished_at IS NULL THEN 1
       WHEN error LIKE '% by the statement_timeout of %' THEN -1
     END
     FROM pgpartition.journal_run
     WHERE table_id = of_table
     ORDER BY id DESC
     LIMIT 1),
    0);
END $$;

-- Records the end of the runs that a pass has left open, so that `check` tells of them.
CREATE OR REPLACE FUNCTION pgpartition.close_cut_off_runs(ids integer[]) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  open_runs bigint[] := ARRAY(
    SELECT latest.id
    FROM unnest(ids) of_table,
      LATERAL (
        SELECT * FROM pgpartition.journal_run WHERE table_id = of_table ORDER BY id DESC LIMIT 1
      ) latest
    WHERE runner = 'keeper' AND finished_at IS NULL);
BEGIN
  IF open_runs = '{}' THEN
    RETURN;
  END IF;
  UPDATE pgpartition.journal_run
  SET finished_at = clock_timestamp(),
    outcome = 'failed',
    error = 'The pass was cut off, as by a timeout, a cancellation or a restart. '
      'The server''s log has the cause.'
  WHERE id = ANY (open_runs)
    AND NOT EXISTS (
      SELECT FROM pg_locks
      WHERE (locktype, classid, objsubid) =
        ('advisory', pgpartition.lock_class('keeper')::oid, 2::int2)
        AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
        AND pid <> pg_backend_pid());
END $$;
