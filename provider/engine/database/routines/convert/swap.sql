-- What the swap of a conversion calls.

-- Gives the target the source's sequences under their own names, so that none starts again.
CREATE OR REPLACE FUNCTION pgpartition.hand_over_sequences(source regclass, target regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  s record;
  last_value bigint;
  is_called boolean;
BEGIN
  FOR s IN
    SELECT q.seqrelid::regclass::text AS name, a.attname, a.attidentity, q.seqincrement,
           CASE WHEN t.atttypid <> a.atttypid AND t.atttypid = ANY ('{int2,int4,int8}'::regtype[]) THEN t.atttypid::regtype END AS new_type,
           concat_ws(' ', 'INCREMENT', q.seqincrement, 'START', q.seqstart, 'CACHE', q.seqcache, CASE WHEN q.seqcycle THEN 'CYCLE' END,
                     CASE WHEN q.seqincrement > 0 OR t.atttypid = a.atttypid THEN 'MINVALUE ' || q.seqmin END,
                     CASE WHEN q.seqmax NOT IN (32767, 2147483647, 9223372036854775807) THEN 'MAXVALUE ' || q.seqmax END) AS options,
           ARRAY(SELECT format('GRANT %s ON SEQUENCE %s TO %s', privilege_type, q.seqrelid::regclass,
                               CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END)
                   FROM pg_class, aclexplode(relacl) WHERE oid = q.seqrelid) AS grants
      FROM pg_depend d JOIN pg_sequence q ON q.seqrelid = d.objid AND d.classid = 'pg_class'::regclass
      JOIN pg_attribute a ON (a.attrelid, a.attnum) = (d.refobjid, d.refobjsubid)
      JOIN pg_attribute t ON (t.attrelid, t.attname) = (target, a.attname)
     WHERE d.refclassid = 'pg_class'::regclass AND d.refobjid = source AND d.deptype IN ('a', 'i')
  LOOP
    IF s.attidentity = '' THEN
      EXECUTE format('ALTER SEQUENCE %s %s OWNED BY %s.%I', s.name, 'AS ' || s.new_type, target, s.attname);
      CONTINUE;
    END IF;
    -- This changes nothing, and shuts out nextval until the commit.
    EXECUTE format('ALTER SEQUENCE %s INCREMENT %s', s.name, s.seqincrement);
    EXECUTE format('SELECT last_value, is_called FROM %s', s.name) INTO last_value, is_called;
    EXECUTE format('ALTER TABLE %s ALTER %I DROP IDENTITY', source, s.attname);
    EXECUTE format('ALTER TABLE %s ALTER %I ADD GENERATED %s AS IDENTITY (SEQUENCE NAME %s %s)', target, s.attname,
                   CASE s.attidentity WHEN 'a' THEN 'ALWAYS' ELSE 'BY DEFAULT' END, s.name, s.options);
    PERFORM setval(s.name, last_value, is_called), pgpartition.run_all(s.grants);
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.assert_unchanged(actual text, planned text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF actual IS DISTINCT FROM planned THEN
    RAISE 'what depends on % has changed since the plan was made', pgpartition.relation_of(pgpartition.step_table())
      USING ERRCODE = :'stale_plan', HINT = 'Run the command again.';
  END IF;
END $$;

-- This changes nothing, and locks the view alone.
CREATE OR REPLACE FUNCTION pgpartition.lock_view(target regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  EXECUTE (SELECT format('ALTER VIEW %s OWNER TO %s', target, relowner::regrole) FROM pg_class WHERE oid = target);
END $$;
