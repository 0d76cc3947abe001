-- What a step needs on the coordinator of a Citus cluster. Citus's own names are only ever in
-- dynamic SQL, since most databases lack them.

CREATE OR REPLACE FUNCTION pgpartition.has_citus() RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT pg_catalog.current_setting('citus.version', true) IS NOT NULL
    AND pg_catalog.to_regclass('pg_catalog.pg_dist_partition') IS NOT NULL
$$;

-- Quoted. NULL for a table that is not spread over shards.
CREATE OR REPLACE FUNCTION pgpartition.distribution_column(target regclass) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  found_column text;
BEGIN
  IF pgpartition.has_citus() THEN
    EXECUTE format(
      'SELECT column_to_column_name(logicalrelid, partkey)
       FROM %s WHERE logicalrelid = $1 AND partkey IS NOT NULL',
      to_regclass('pg_dist_partition'))
      INTO found_column
      USING target;
  END IF;
  RETURN quote_ident(found_column);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.is_distributed(target regclass) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT pgpartition.has_citus() AND pgpartition.distribution_column(target) IS NOT NULL
$$;

-- Once in a transaction. After it has used several connections to a worker, Citus refuses DDL that
-- involves a reference table, a function or a long name.
CREATE OR REPLACE FUNCTION pgpartition.enter_cluster() RETURNS void
LANGUAGE plpgsql AS $query$
DECLARE
  patience text := pg_catalog.current_setting('lock_timeout');
BEGIN
  IF pg_catalog.current_setting('pgpartition.is_in_cluster', true) = 'on' THEN
    RETURN;
  END IF;
\i share-settings.sql
  PERFORM
    pgpartition.limit_waits_everywhere(patience),
    pg_catalog.set_config('citus.multi_shard_modify_mode', 'sequential', true),
    pg_catalog.set_config('pgpartition.is_in_cluster', 'on', true);
END $query$;

CREATE OR REPLACE FUNCTION pgpartition.limit_waits_everywhere(patience text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pg_catalog.set_config('citus.propagate_set_commands', 'local', true);
  EXECUTE pg_catalog.format('SET LOCAL lock_timeout = %L', patience);
  PERFORM pg_catalog.set_config('citus.propagate_set_commands', 'none', true);
END $$;

-- Citus sends the workers all of the text that a statement came in, so each needs its own. A script
-- with dollar quotes defines a function, which Citus prints for itself.
CREATE OR REPLACE FUNCTION pgpartition.run_one_by_one(script text) RETURNS bigint
LANGUAGE plpgsql AS $$
DECLARE
  statement text;
  amount bigint;
BEGIN
  PERFORM pgpartition.enter_cluster();
  FOREACH statement IN ARRAY pgpartition.statements_of(script) LOOP
    EXECUTE statement;
    GET DIAGNOSTICS amount = ROW_COUNT;
  END LOOP;
  RETURN amount;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.statements_of(script text) RETURNS text[]
LANGUAGE sql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT CASE
    WHEN strpos(script, ';') = 0 OR script ~ '[$][[:alnum:]_]*[$]|/[*]' THEN ARRAY[script]
    ELSE ARRAY(
      SELECT parts[1]
      FROM regexp_matches(script, E'((?:''[^'']*''|"[^"]*"|--[^\n]*|[^;''"])+)', 'g') parts
      WHERE parts[1] ~ '[^[:space:]]')
  END
$$;

CREATE OR REPLACE FUNCTION pgpartition.distribute(
  target regclass, column_name text, colocate_with text)
RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pgpartition.run_declared(format(
    'SELECT pg_catalog.create_distributed_table(%L, %L, colocate_with => %L)',
    target, column_name, colocate_with))
$$;

-- ATTACH would do this too, and make every shard under its locks.
CREATE OR REPLACE FUNCTION pgpartition.distribute_like(created regclass, model regclass)
RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pgpartition.distribute(created, (parse_ident(key))[1], model::text)
  FROM pgpartition.distribution_column(model) key
  WHERE key IS NOT NULL AND NOT pgpartition.is_distributed(created)
$$;

-- The column that tells apart two rows with the same ctid, in the tables below `target`.
CREATE OR REPLACE FUNCTION pgpartition.row_home(target regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT coalesce(pgpartition.distribution_column(target), 'tableoid')
$$;
