-- Rows of other tables that refer to ours.

CREATE OR REPLACE FUNCTION pgpartition.reference_match(foreign_key pg_constraint) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
\i reference-match.sql
$$;

-- The foreign keys through which a row of `source` can be referred to.
CREATE OR REPLACE FUNCTION pgpartition.keys_referring_to(source regclass)
RETURNS SETOF pg_constraint
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT *
  FROM pg_constraint
  WHERE contype = 'f'
    AND conparentid = 0
    AND confrelid IN (
      SELECT pgpartition.family(source)
      UNION
      SELECT pg_partition_ancestors(source))
$$;

-- Quick where nothing refers to the table, which is the usual case.
CREATE OR REPLACE FUNCTION pgpartition.is_referred_to(source regclass) RETURNS boolean
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF NOT EXISTS (
    SELECT FROM pg_class
    WHERE oid = source AND (relhastriggers OR relkind = 'p'))
  THEN
    RETURN false;
  END IF;
  RETURN EXISTS (SELECT FROM pgpartition.keys_referring_to(source));
END $$;

-- Deleting a row that another refers to would cascade, or fail; detaching it would fail.
CREATE OR REPLACE FUNCTION pgpartition.assert_unreferenced(source regclass, predicate text)
RETURNS void
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET row_security = off
AS $$
DECLARE
  foreign_key pg_constraint;
  is_referenced boolean;
BEGIN
  FOR foreign_key IN SELECT * FROM pgpartition.keys_referring_to(source) LOOP
    is_referenced := 0 < pgpartition.run(format(
      'SELECT true
       FROM (SELECT * FROM %s candidate WHERE %s) referenced JOIN %s referrer ON %s
       LIMIT 1',
      source, predicate, foreign_key.conrelid::regclass, pgpartition.reference_match(foreign_key)));
    IF is_referenced THEN
      RAISE 'rows cannot leave %, because % refers to them through the foreign key %',
        source, foreign_key.conrelid::regclass, foreign_key.conname
        USING ERRCODE = :'refused',
          HINT = 'Remove the rows that refer to them; or drop that foreign key, '
            'run maintenance, and add it again.';
    END IF;
  END LOOP;
END $$;

-- DETACH would find this out too, but under its locks, and it names a constraint that nobody wrote.
CREATE OR REPLACE FUNCTION pgpartition.assert_detachable(source regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pgpartition.assert_unreferenced(source, 'true')
  WHERE pgpartition.is_referred_to(source);
EXCEPTION WHEN insufficient_privilege THEN
  RETURN;
END $$;

-- DETACH looks for referring rows while it blocks both tables, and the keeper cannot cancel its own
-- statements. So it times the same search first, when that holds up nobody.
CREATE OR REPLACE FUNCTION pgpartition.assert_detachable_within(source regclass, budget_ms numeric)
RETURNS void
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET max_parallel_workers_per_gather = 0
AS $$
DECLARE
  referrers regclass[] := ARRAY(
    SELECT DISTINCT conrelid::regclass
    FROM pgpartition.keys_referring_to(source));
  started timestamptz;
  needed_ms numeric;
BEGIN
  -- The first search may have had to read from the disk.
  FOR attempt IN 1..2 LOOP
    started := clock_timestamp();
    PERFORM pgpartition.assert_detachable(source);
    SELECT extract(epoch FROM clock_timestamp() - started) * 1000
      + pgpartition.scan_ms(coalesce(sum(pgpartition.heap_bytes(referrer)), 0))
    INTO needed_ms
    FROM unnest(referrers) referrer
    WHERE NOT pgpartition.is_readable(referrer);
    IF needed_ms <= budget_ms THEN
      RETURN;
    END IF;
  END LOOP;
  RAISE 'PostgreSQL would search % for rows that refer to it, and hold up queries for about % ms, '
    'which is longer than lockTimeout',
    array_to_string(referrers, ', '), ceil(needed_ms)
    USING ERRCODE = :'refused',
      HINT = format(
        'Index the foreign key to %s, with the partition key first, or raise lockTimeout.',
        pg_partition_root(source));
END $$;

-- How many late rows the keeper moves at a time. While it has triggers suspended it blocks writes,
-- and PostgreSQL looks for what refers to each row that goes.
CREATE OR REPLACE FUNCTION pgpartition.sweep_batch(source regclass, budget_ms numeric)
RETURNS integer
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  row_ms numeric := 0;
BEGIN
  IF EXISTS (
      SELECT FROM pg_trigger
      WHERE tgrelid = source AND tgconstraint = 0 AND tgname !~ '^pgpartition_capture_rollup')
    AND pgpartition.is_referred_to(source)
  THEN
    row_ms := pgpartition.referrer_scan_ms(source);
  END IF;
  IF 4 * row_ms > budget_ms THEN
    RAISE 'PostgreSQL would search the tables that refer to % for longer than lockTimeout', source
      USING ERRCODE = :'refused', HINT = 'Index their foreign keys, or raise lockTimeout.';
  END IF;
  RETURN least(300, floor(budget_ms / nullif(row_ms, 0)) - 3);
END $$;

-- The longest chain of partitioned tables that refer to one. Those have to expire first.
CREATE OR REPLACE FUNCTION pgpartition.referrer_depth(root regclass) RETURNS integer
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF pgpartition.foreign_key_count(root) = 0 THEN
    RETURN 0;
  END IF;
  RETURN (
    WITH RECURSIVE chain (relation, depth) AS (
      SELECT root::oid, 0
      UNION
      SELECT conrelid, depth + 1
      FROM chain
      JOIN pg_constraint ON confrelid = relation AND conrelid <> relation AND conparentid = 0
      JOIN pg_partitioned_table ON partrelid = conrelid
      WHERE depth < 20
    )
    SELECT max(depth)
    FROM chain);
END $$;
