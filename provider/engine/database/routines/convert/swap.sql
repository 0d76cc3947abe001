-- What the swap of a conversion calls.

-- Gives the target the source's sequences under their own names, so that none starts again.
CREATE OR REPLACE FUNCTION pgpartition.hand_over_sequences(source regclass, target regclass)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  owned record;
  last_value bigint;
  is_called boolean;
BEGIN
  FOR owned IN
    SELECT
      settings.seqrelid::regclass::text AS name,
      source_column.attname,
      source_column.attidentity,
      settings.seqincrement,
      CASE
        WHEN target_column.atttypid <> source_column.atttypid
          AND target_column.atttypid = ANY ('{int2,int4,int8}'::regtype[])
        THEN target_column.atttypid::regtype
      END AS new_type,
      concat_ws(
        ' ',
        'INCREMENT', settings.seqincrement,
        'START', settings.seqstart,
        'CACHE', settings.seqcache,
        CASE WHEN settings.seqcycle THEN 'CYCLE' END,
        CASE
          WHEN settings.seqincrement > 0 OR target_column.atttypid = source_column.atttypid
          THEN 'MINVALUE ' || settings.seqmin
        END,
        CASE
          WHEN settings.seqmax NOT IN (32767, 2147483647, 9223372036854775807)
          THEN 'MAXVALUE ' || settings.seqmax
        END) AS options,
      ARRAY(
        SELECT format(
          'GRANT %s ON SEQUENCE %s TO %s',
          privilege_type,
          settings.seqrelid::regclass,
          CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END)
        FROM pg_class, aclexplode(relacl)
        WHERE oid = settings.seqrelid) AS grants
    FROM pg_depend ownership
    JOIN pg_sequence settings
      ON settings.seqrelid = ownership.objid AND ownership.classid = 'pg_class'::regclass
    JOIN pg_attribute source_column
      ON (source_column.attrelid, source_column.attnum)
        = (ownership.refobjid, ownership.refobjsubid)
    JOIN pg_attribute target_column
      ON (target_column.attrelid, target_column.attname) = (target, source_column.attname)
    WHERE ownership.refclassid = 'pg_class'::regclass
      AND ownership.refobjid = source
      AND ownership.deptype IN ('a', 'i')
  LOOP
    IF owned.attidentity = '' THEN
      EXECUTE format(
        'ALTER SEQUENCE %s %s OWNED BY %s.%I',
        owned.name, 'AS ' || owned.new_type, target, owned.attname);
      CONTINUE;
    END IF;

    -- This changes nothing, and shuts out nextval until the commit.
    EXECUTE format('ALTER SEQUENCE %s INCREMENT %s', owned.name, owned.seqincrement);
    EXECUTE format('SELECT last_value, is_called FROM %s', owned.name)
    INTO last_value, is_called;
    EXECUTE format('ALTER TABLE %s ALTER %I DROP IDENTITY', source, owned.attname);
    EXECUTE format(
      'ALTER TABLE %s ALTER %I ADD GENERATED %s AS IDENTITY (SEQUENCE NAME %s %s)',
      target, owned.attname,
      CASE owned.attidentity WHEN 'a' THEN 'ALWAYS' ELSE 'BY DEFAULT' END,
      owned.name, owned.options);
    PERFORM setval(owned.name, last_value, is_called), pgpartition.run_all(owned.grants);
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.assert_unchanged(actual text, planned text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF actual IS DISTINCT FROM planned THEN
    RAISE 'what depends on % has changed since the plan was made',
      pgpartition.relation_of(pgpartition.step_table())
      USING ERRCODE = :'stale_plan', HINT = 'Run the command again.';
  END IF;
END $$;

-- This changes nothing, and locks the view alone.
CREATE OR REPLACE FUNCTION pgpartition.lock_view(target regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  EXECUTE (
    SELECT format('ALTER VIEW %s OWNER TO %s', target, relowner::regrole)
    FROM pg_class
    WHERE oid = target);
END $$;
