-- Our routines see no name but PostgreSQL's. A statement that reaches a user's table, and any DDL,
-- may run users' functions, which need the application's names. Such statements go through here,
-- and qualify each function or operator that a user's could match better than PostgreSQL's does.

CREATE OR REPLACE FUNCTION pgpartition.search_path_for(
  home name, table_owner oid, is_declared boolean)
RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $query$
BEGIN
  RETURN (
\i search-path.sql
  );
END $query$;

-- With no table, for that of the step. It is worked out once in a transaction.
CREATE OR REPLACE FUNCTION pgpartition.table_path(
  of_table regclass, is_declared boolean DEFAULT false)
RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  step_id integer := nullif(current_setting('pgpartition.table_id', true), '')::integer;
  label text := concat(of_table::oid, ' ', step_id, ' ', is_declared, ':');
  known text := current_setting('pgpartition.table_path', true);
  home name;
  table_owner oid;
BEGIN
  IF known ^@ label IS NOT TRUE THEN
    SELECT nspname, relowner INTO home, table_owner
    FROM pg_class
    JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE pg_class.oid = coalesce(
      pg_partition_root(of_table),
      of_table,
      (SELECT pgpartition.relation_of(managed)
       FROM pgpartition.managed_table managed
       WHERE id = step_id));
    known := label || pgpartition.search_path_for(home, table_owner, is_declared);
    PERFORM set_config('pgpartition.table_path', known, true);
    PERFORM pgpartition.enter_cluster() WHERE pgpartition.has_citus();
  END IF;
  RETURN substr(known, length(label) + 1);
END $$;

-- Returns how many rows the statement wrote or found. A call of ours keeps our own path.
CREATE OR REPLACE FUNCTION pgpartition.run(statement text, of_table regclass DEFAULT NULL)
RETURNS bigint
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  amount bigint;
BEGIN
  IF NOT statement ^@ 'SELECT pgpartition.' THEN
    PERFORM set_config('search_path', pgpartition.table_path(of_table), true);
  END IF;
  IF pgpartition.has_citus() THEN
    RETURN pgpartition.run_one_by_one(statement);
  END IF;
  EXECUTE statement;
  GET DIAGNOSTICS amount = ROW_COUNT;
  RETURN amount;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.run_all(statements text[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  statement text;
BEGIN
  FOREACH statement IN ARRAY statements LOOP
    PERFORM pgpartition.run(statement);
  END LOOP;
END $$;

-- For a statement with SQL that a program has declared.
CREATE OR REPLACE FUNCTION pgpartition.run_declared(statement text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM set_config('search_path', pgpartition.table_path(NULL, is_declared => true), true);
  IF pgpartition.has_citus() THEN
    PERFORM pgpartition.run_one_by_one(statement);
  ELSE
    EXECUTE statement;
  END IF;
END $$;

-- The first value that a query gives, as text.
CREATE OR REPLACE FUNCTION pgpartition.value_of(query text, of_table regclass DEFAULT NULL)
RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  value text;
BEGIN
  PERFORM set_config('search_path', pgpartition.table_path(of_table), true);
  EXECUTE query INTO value;
  RETURN value;
END $$;

-- In `predicate`, the row is called `candidate`.
CREATE OR REPLACE FUNCTION pgpartition.has_rows(source regclass, predicate text DEFAULT 'true')
RETURNS boolean
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN pgpartition.value_of(
    format('SELECT true FROM %s candidate WHERE %s LIMIT 1', source, predicate),
    source) IS NOT NULL;
END $$;
