-- The sequences of a table that is being converted.

-- Gives the target the source's sequences under their own names, so that none starts again. That of
-- an identity cannot change tables. The target gets a new one, and with `spares_old` the old one
-- stays for any nextval() that has found it by name already: see settle_sequences.
CREATE OR REPLACE FUNCTION pgpartition.hand_over_sequences(
  source regclass, target regclass, spares_old boolean)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  owned record;
  last_value bigint;
  is_called boolean;
  handed jsonb := '{}'::jsonb;
BEGIN
  FOR owned IN
    SELECT
      settings.seqrelid,
      settings.seqrelid::regclass::text AS name,
      target_column.attidentity <> '' AS has_spent_one,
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
            OR target_column.atttypid = source_column.atttypid
          THEN 'MAXVALUE ' || settings.seqmax
        END) AS options,
      ARRAY(
        SELECT format(
          'GRANT %s ON SEQUENCE %s TO %s %s',
          privilege_type, settings.seqrelid::regclass,
          CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END,
          CASE WHEN is_grantable THEN 'WITH GRANT OPTION' END)
        FROM pg_class, aclexplode(relacl)
        WHERE oid = settings.seqrelid
        UNION ALL
        SELECT format(
          'COMMENT ON SEQUENCE %s IS %L',
          settings.seqrelid::regclass, obj_description(settings.seqrelid, 'pg_class'))) AS grants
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
      PERFORM pgpartition.run(format(
        'ALTER SEQUENCE %s %s OWNED BY %s.%I',
        owned.name, 'AS ' || owned.new_type, target, owned.attname));
      CONTINUE;
    END IF;

    -- This also shuts out nextval until the commit.
    PERFORM pgpartition.run(
      format('ALTER SEQUENCE %s RENAME TO pgpartition_spent_%s', owned.name, owned.seqrelid));
    EXECUTE format('SELECT last_value, is_called FROM %s', owned.seqrelid::regclass)
    INTO last_value, is_called;
    PERFORM pgpartition.run_all(ARRAY(
      SELECT format('ALTER TABLE %s ALTER %I DROP IDENTITY', holder, owned.attname)
      FROM unnest(ARRAY[source, target]) holder
      WHERE CASE holder WHEN source THEN NOT spares_old ELSE owned.has_spent_one END));
    handed := handed || jsonb_build_object(owned.seqrelid, owned.name);
    PERFORM pgpartition.run(format(
      'ALTER TABLE %s ALTER %I ADD GENERATED %s AS IDENTITY (SEQUENCE NAME %s %s)',
      target, owned.attname,
      CASE owned.attidentity WHEN 'a' THEN 'ALWAYS' ELSE 'BY DEFAULT' END,
      owned.name, owned.options));
    PERFORM setval(owned.name, last_value, is_called), pgpartition.run_all(owned.grants);
  END LOOP;
  PERFORM set_config('pgpartition.handed_sequences', handed::text, true);
END $$;

-- Comes last in the swap. If any other session may be about to call an old sequence, that keeps the
-- next values for it, and the new one begins beyond them.
CREATE OR REPLACE FUNCTION pgpartition.settle_sequences() RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  handed record;
  spared bigint;
  reached bigint;
BEGIN
  FOR handed IN
    SELECT
      key::oid::regclass AS old, value AS new, seqincrement,
      CASE WHEN seqincrement > 0 THEN seqmax ELSE seqmin END AS final_value
    FROM jsonb_each_text(current_setting('pgpartition.handed_sequences')::jsonb)
    LEFT JOIN pg_sequence ON seqrelid = key::oid
  LOOP
    IF handed.seqincrement IS NULL THEN
      IF EXISTS (SELECT FROM pg_locks WHERE relation = handed.old AND NOT granted) THEN
        RAISE 'a call of nextval(%) is waiting, and would fail', quote_literal(handed.new)
          USING ERRCODE = :'session_in_the_way',
            HINT = 'Run the command again when there are fewer of those, or use method: "copy".';
      END IF;
      CONTINUE;
    END IF;
    EXECUTE format('SELECT last_value FROM %s', handed.old) INTO reached;
    spared := least(10000, div(handed.final_value::numeric - reached, handed.seqincrement * 100.0));
    IF spared > 0 AND EXISTS (SELECT FROM pgpartition.snapshot_holders(false)) THEN
      reached := reached + spared * handed.seqincrement;
      PERFORM pgpartition.run(format(
        'ALTER SEQUENCE %s NO CYCLE %s %s START %s',
        handed.old, CASE WHEN handed.seqincrement > 0 THEN 'MAXVALUE' ELSE 'MINVALUE' END, reached,
        reached));
      PERFORM setval(handed.new, reached);
    ELSE
      -- Unlike setval, this is undone if the swap is.
      PERFORM pgpartition.run(
        format('ALTER SEQUENCE %s NO CYCLE RESTART %s', handed.old, handed.final_value));
    END IF;
  END LOOP;
END $$;

-- Before PostgreSQL 17 a table keeps its identity when it is attached, and has no more use for it.
CREATE OR REPLACE FUNCTION pgpartition.drop_spent_identities(root regclass) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pgpartition.run_all(ARRAY(
    SELECT format('ALTER TABLE %s ALTER %I DROP IDENTITY', attrelid::regclass, attname)
    FROM pg_class spent
    JOIN pg_depend ON (classid, objid, deptype) = (spent.tableoid, spent.oid, 'i')
    JOIN pg_attribute ON (attrelid, attnum) = (refobjid, refobjsubid)
    WHERE relname LIKE 'pgpartition\_spent\_%' AND pg_partition_root(attrelid) = root))
$$;
