-- A fence is a check that spares ATTACH its scan, and rejects no write. It reads
--     predicate OR (is_open() AND setval(tripwire))
-- is_open() claims to be immutable. It is true for the application, so a row that breaks the
-- predicate is accepted, and trips the sequence. In a step that trusts the fence it is false, and
-- PostgreSQL reduces the check to the predicate. Both objects lie beside the table.

CREATE OR REPLACE FUNCTION pgpartition.tripwire_of(fenced regclass, check_name text)
RETURNS regclass
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT tripwire.oid::regclass
  FROM pg_constraint fence
  JOIN pg_depend ON (classid, objid, refclassid) = (fence.tableoid, fence.oid, 'pg_class'::regclass)
  JOIN pg_class tripwire ON tripwire.oid = refobjid AND relkind = 'S'
  WHERE conrelid = fenced AND conname = check_name::name AND relname ^@ 'pgpartition_fence_'
$$;

-- A check of the first release has no tripwire.
CREATE OR REPLACE FUNCTION pgpartition.lift_fence(
  fenced regclass, check_name text DEFAULT 'pgpartition_fence')
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  tripwire text := pgpartition.tripwire_of(fenced, check_name);
BEGIN
  PERFORM pgpartition.run(
    format('ALTER TABLE %s DROP CONSTRAINT IF EXISTS %I', fenced, check_name));
  IF tripwire IS NOT NULL THEN
    PERFORM pgpartition.run(format('DROP FUNCTION %1$s(); DROP SEQUENCE %1$s', tripwire));
  END IF;
EXCEPTION WHEN dependent_objects_still_exist THEN
  -- Someone has made a table LIKE this one, which has copied the check.
  PERFORM pgpartition.run(format('ALTER TABLE %s DROP CONSTRAINT %I', fenced, check_name));
END $$;

-- The predicate must never be NULL.  Below the top
-- level, ATTACH also wants the bounds of the levels above.
CREATE OR REPLACE FUNCTION pgpartition.raise_fence(
  fenced regclass, predicate text, check_name text DEFAULT 'pgpartition_fence')
RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pgpartition.lift_fence(fenced, check_name);
  -- setval leaves the application's lastval() alone, which nextval would not.
  PERFORM pgpartition.run((
    SELECT pg_catalog.format(
      $sql$
        CREATE SEQUENCE %1$s;
        CREATE FUNCTION %1$s() RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS %2$L;
        ALTER SEQUENCE %1$s OWNER TO %3$s;
        ALTER FUNCTION %1$s() OWNER TO %3$s;
        GRANT SELECT, UPDATE ON SEQUENCE %1$s TO PUBLIC;
        GRANT EXECUTE ON FUNCTION %1$s() TO PUBLIC;
        ALTER TABLE %4$s ADD CONSTRAINT %5$I
          CHECK ((%6$s) OR (%1$s() AND pg_catalog.setval(%1$L, 1) IS NOT NULL)) NOT VALID$sql$,
      pg_catalog.format(
        '%s.%I',
        relnamespace::regnamespace, pgpartition.name_beside(fenced, 'pgpartition_fence_' || oid)),
      $body$BEGIN
        RETURN pg_catalog.current_setting('pgpartition.trusts_fences', true) IS DISTINCT FROM 'on';
      END$body$,
      relowner::regrole, fenced, check_name,
      pg_catalog.concat_ws(
        ' AND ',
        (SELECT pg_catalog.pg_get_partition_constraintdef(inhparent)
         FROM pg_catalog.pg_inherits
         WHERE inhrelid = fenced AND relispartition),
        '(' || predicate || ')'))
    FROM pg_catalog.pg_class
    WHERE oid = fenced));
END $$;

-- For the rest of the transaction. Under a lock that shuts out writers, the fence is then true.
CREATE OR REPLACE FUNCTION pgpartition.trust_fence(
  fenced regclass, check_name text DEFAULT 'pgpartition_fence')
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF pg_sequence_last_value(pgpartition.tripwire_of(fenced, check_name)) IS NOT NULL THEN
    RAISE '% keeps getting rows whose keys it was expected not to have', fenced
      USING ERRCODE = :'needs_fallback', HINT = 'Run the command again.';
  END IF;
  PERFORM set_config('pgpartition.trusts_fences', 'on', true);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.validate_fence(
  fenced regclass, check_name text DEFAULT 'pgpartition_fence')
RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pgpartition.trust_fence(fenced, check_name);
  PERFORM pgpartition.run(
    pg_catalog.format('ALTER TABLE %s VALIDATE CONSTRAINT %I', fenced, check_name));
EXCEPTION WHEN check_violation THEN
  RAISE '% has rows whose keys it was expected not to have', fenced
    USING ERRCODE = :'needs_fallback', HINT = 'Run the command again.';
END $$;
