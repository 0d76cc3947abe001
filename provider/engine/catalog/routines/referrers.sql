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
   WHERE contype = 'f' AND conparentid = 0
     AND confrelid IN (
       SELECT pgpartition.family(source) UNION SELECT pg_partition_ancestors(source))
$$;

-- Deleting a row that another refers to would cascade, or fail; detaching it would fail.
CREATE OR REPLACE FUNCTION pgpartition.assert_unreferenced(source regclass, predicate text)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET row_security = off AS $$
DECLARE
  foreign_key pg_constraint;
  is_referenced boolean;
BEGIN
  FOR foreign_key IN SELECT * FROM pgpartition.keys_referring_to(source) LOOP
    EXECUTE format(
      'SELECT EXISTS (SELECT FROM (SELECT * FROM %s WHERE %s) referenced JOIN %s referrer ON %s)',
      source, predicate, foreign_key.conrelid::regclass, pgpartition.reference_match(foreign_key))
      INTO is_referenced;
    IF is_referenced THEN
      RAISE 'rows cannot leave %, because % refers to them through the foreign key %',
        source, foreign_key.conrelid::regclass, foreign_key.conname
        USING ERRCODE = 'PP002',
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
  WHERE EXISTS (SELECT FROM pg_class WHERE oid = source AND (relhastriggers OR relkind = 'p'));
EXCEPTION WHEN insufficient_privilege THEN
  RETURN;
END $$;
