-- Each kind of advisory lock has keys of its own. They begin at "pgpt" in ASCII, far from the small
-- numbers that applications choose. PostgreSQL keeps keys of two integers apart from those of one
-- bigint, and only tasks have the latter.

-- The first of the two integers. The second is the id of a managed table, unless it says otherwise.
CREATE OR REPLACE FUNCTION pgpartition.lock_class(kind text) RETURNS integer
LANGUAGE sql IMMUTABLE AS $$
  SELECT 1885827188 + CASE kind
    WHEN 'step' THEN 0 -- with 0, which is no table's id, for an upgrade
    WHEN 'analyze' THEN 1
    WHEN 'rewrite' THEN 2 -- with a hash of its name, for a transaction that writes to its target
    WHEN 'claim' THEN 3 -- with a table's oid
    WHEN 'task queue' THEN 4 -- with 0
    WHEN 'own session' THEN 5 -- with 0, shared
    WHEN 'runner' THEN 6 -- with a hash of a rewrite's name, for as long as a job runs
    WHEN 'swap' THEN 7 -- with 0
    WHEN 'stacks' THEN 8 -- with 0
    WHEN 'keeper' THEN 9 -- with 0, shared, for each transaction of a pass
    WHEN 'task guard' THEN 10 -- with a hash of its id, shared, for a task that releases its lock
  END
$$;

-- A worker of an earlier release may still hold one of these, so they must not change.
CREATE OR REPLACE FUNCTION pgpartition.task_lock(task_id bigint) RETURNS bigint
LANGUAGE sql IMMUTABLE AS $$
  SELECT (1885827188::bigint << 32) + task_id
$$;

-- Work that holds no lock on a table shuts out other runners by this, until its transaction ends.
CREATE OR REPLACE FUNCTION pgpartition.claim(target regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF NOT pg_try_advisory_xact_lock(pgpartition.lock_class('claim'), target::oid::integer) THEN
    RAISE 'another run is working on %', target
      USING ERRCODE = :'busy', HINT = 'Run the command again when it has ended.';
  END IF;
END $$;

-- The same after a transfer has failed, whose session may still be rolling back.
CREATE OR REPLACE FUNCTION pgpartition.await_claim(target regclass) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pg_advisory_xact_lock(pgpartition.lock_class('claim'), target::oid::integer)
$$;
