-- Each kind of advisory lock has keys of its own. They begin at "pgpt" in ASCII, far from the small
-- numbers that applications choose. PostgreSQL keeps keys of two integers apart from those of one
-- bigint, and only tasks have the latter.

-- The first of the two integers. The second is the id of a managed table, unless it says otherwise.
CREATE OR REPLACE FUNCTION pgpartition.lock_class(kind text) RETURNS integer
LANGUAGE sql IMMUTABLE AS $$
  SELECT 1885827188 + CASE kind
    WHEN 'step' THEN 0 -- with 0, which is no table's id, for an upgrade
    WHEN 'analyze' THEN 1
    WHEN 'catch-up' THEN 2
    WHEN 'claim' THEN 3 -- with a table's oid
    WHEN 'task queue' THEN 4 -- with 0
  END
$$;

-- A worker of an earlier release may still hold one of these, so they must not change.
CREATE OR REPLACE FUNCTION pgpartition.task_lock(task_id bigint) RETURNS bigint
LANGUAGE sql IMMUTABLE AS $$ SELECT (1885827188::bigint << 32) + task_id $$;
