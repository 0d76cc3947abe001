-- What a stack has in force follows it through a rename, and ends when another takes its place.

-- NULL on a service that does not tell.
CREATE OR REPLACE FUNCTION pgpartition.database_id() RETURNS text
LANGUAGE plpgsql STABLE AS $query$
BEGIN
  RETURN (
\i database-id.sql
  );
EXCEPTION WHEN insufficient_privilege OR feature_not_supported THEN
  RETURN NULL;
END $query$;

CREATE OR REPLACE FUNCTION pgpartition.note_deployment(deployed text) RETURNS void
LANGUAGE sql AS $$
  INSERT INTO pgpartition.stack
  VALUES (deployed, pgpartition.database_id())
  ON CONFLICT (name) DO UPDATE
  SET database_id = excluded.database_id
  WHERE stack.database_id IS DISTINCT FROM excluded.database_id
$$;

-- So that what the program has lost is still found.
CREATE OR REPLACE FUNCTION pgpartition.rename_stack(former text, renamed text) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pg_advisory_xact_lock(pgpartition.lock_class('stacks'), 0);

  UPDATE pgpartition.managed_table SET stack = renamed WHERE stack = former;

  UPDATE pgpartition.rollup SET stack = renamed WHERE stack = former;

  UPDATE pgpartition.schedule
  SET stack = renamed
  WHERE stack = former
    AND name NOT IN (SELECT name FROM pgpartition.schedule WHERE stack = renamed);

  UPDATE pgpartition.declared_task
  SET stack = renamed
  WHERE stack = former
    AND name NOT IN (SELECT name FROM pgpartition.declared_task WHERE stack = renamed)
$$;

-- Ends all that could touch what the original of a copied table still uses: its policy, its tables
-- on other servers, and the folders of exports that are under way. Its layout stays.
CREATE OR REPLACE FUNCTION pgpartition.sever(severed_id integer, is_copy boolean) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  UPDATE pgpartition.managed_table
  SET policy = NULL,
      policy_holder = NULL,
      revision = revision + (id <> (pgpartition.step_table()).id)::integer
  WHERE id = severed_id;

  SELECT pgpartition.run_all(ARRAY(
    SELECT format(
      'ALTER FOREIGN TABLE %s OPTIONS (ADD updatable ''false'', ADD truncatable ''false'')',
      relation)
    FROM pgpartition.remote_table
    JOIN pg_foreign_table ON ftrelid = relation
    JOIN pg_class ON oid = relation
    WHERE is_copy
      AND table_id = severed_id
      AND pg_has_role(relowner, 'USAGE')
      AND ftoptions::text !~ '(updatable|truncatable)='));

  DELETE FROM pgpartition.remote_table WHERE table_id = severed_id;

  -- Nothing declares this, so the next run cancels the move.
  UPDATE pgpartition.rewrite
  SET declared = '"taken over"'
  WHERE table_id = severed_id AND handover = 'remote';

  DELETE FROM pgpartition.archive
  WHERE table_id = severed_id AND relation IN (SELECT oid FROM pg_class)
$$;

-- Gives this step's table to `heir`. The first stack may go on using the database, so the rest of
-- what it has ends only with its last table, or where the database is surely a copy.
CREATE OR REPLACE FUNCTION pgpartition.take_over(heir text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  taken pgpartition.managed_table := pgpartition.step_table();
  is_copy boolean := EXISTS (
    SELECT FROM pgpartition.stack
    WHERE name = taken.stack AND database_id <> pgpartition.database_id());
BEGIN
  PERFORM pg_advisory_xact_lock(pgpartition.lock_class('stacks'), 0);
  PERFORM pgpartition.sever(taken.id, is_copy);
  UPDATE pgpartition.managed_table
  SET (stack, taken_from, spec_holder) = (heir, taken.stack, NULL)
  WHERE id = taken.id;
  UPDATE pgpartition.rollup
  SET stack = heir, holder = CASE WHEN holder IS NOT NULL THEN 'released ' || id END
  WHERE table_id = taken.id;
  IF NOT is_copy AND EXISTS (SELECT FROM pgpartition.managed_table WHERE stack = taken.stack) THEN
    RETURN;
  END IF;

  -- A table that is being taken over just now is locked, and that step does the same.
  PERFORM pgpartition.sever(id, is_copy)
  FROM (
    SELECT id
    FROM pgpartition.managed_table
    WHERE stack = taken.stack
    FOR NO KEY UPDATE SKIP LOCKED) others;
  UPDATE pgpartition.task
  SET (repeat, cron) = (NULL, NULL), state = 'cancelled'
  WHERE state IN ('planned', 'running')
    AND holder IN (SELECT holder FROM pgpartition.declared_task WHERE stack = taken.stack);
  DELETE FROM pgpartition.declared_task WHERE stack = taken.stack;
  DELETE FROM pgpartition.schedule WHERE stack = taken.stack AND NOT spec ? 'jobs';
  -- Jobs of pg_cron may lie in another database, so the client ends those.
  UPDATE pgpartition.schedule
  SET (stack, name, holder) = (heir, concat(stack, '/', name), 'released ' || holder)
  WHERE stack = taken.stack;
END $$;
