-- Follows the writes to a table that is being converted. Its triggers run as the application's role,
-- so their function is SECURITY DEFINER; it lies beside the table, and goes when the conversion does.

CREATE OR REPLACE FUNCTION pgpartition.conversion_of(source regclass) RETURNS pgpartition.conversion
LANGUAGE sql STABLE AS $$ SELECT c FROM pgpartition.conversion c WHERE c.source = conversion_of.source $$;

CREATE OR REPLACE FUNCTION pgpartition.capture_name(c pgpartition.conversion, part text) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('%s.pgpartition_%s_%s', relnamespace::regnamespace, part, c.table_id) FROM pg_class WHERE oid = coalesce(c.log, c.source)
$$;

-- SQL over the columns that both tables have, or over those of the log. `pattern` gets each one's
-- name; its type in the target; that type without its limits, since a cast to those cuts values off;
-- and a cast to text where hashing the value itself would not be exact.
CREATE OR REPLACE FUNCTION pgpartition.for_columns(c pgpartition.conversion, of_table regclass, pattern text, separator text DEFAULT ', ')
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT string_agg(format(pattern, quote_ident(t.attname), format_type(t.atttypid, t.atttypmod), format_type(t.atttypid, -1),
                           CASE WHEN t.atttypid <> ALL ('{bool,int2,int4,int8,date,timestamp,timestamptz,uuid,text,varchar,bytea}'::regtype[]) THEN '::text' END),
                    separator ORDER BY s.attnum)
    FROM pg_attribute s JOIN pg_attribute t ON (t.attrelid, t.attname) = (c.target, s.attname)
   WHERE s.attrelid = of_table AND s.attnum > 0 AND NOT s.attisdropped AND (t.attgenerated = '' OR of_table = c.log)
$$;

-- A key of an extension's type is compared by an operator in that extension's schema.
CREATE OR REPLACE FUNCTION pgpartition.key_path(c pgpartition.conversion) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT concat('pg_catalog, ', string_agg(DISTINCT t.typnamespace::regnamespace::text || ', ', ''), 'pg_temp')
    FROM pg_attribute a JOIN pg_type own ON own.oid = a.atttypid JOIN pg_type t ON t.oid IN (own.oid, own.typbasetype)
   WHERE a.attrelid IN (c.log, c.target) AND a.attname IN (SELECT attname FROM pg_attribute WHERE attrelid = c.log AND attnum > 0)
$$;

-- With `mirror`, each write is also made in the target at once, and is logged only if that fails.
-- Either way nothing here can fail the application's own write.
CREATE OR REPLACE FUNCTION pgpartition.set_capture(source regclass, mirror boolean) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  c pgpartition.conversion := pgpartition.conversion_of(source);
BEGIN
  EXECUTE format('CREATE OR REPLACE FUNCTION %s() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
                  SET search_path = %s SET timezone = UTC SET row_security = off AS %L',
    pgpartition.capture_name(c, 'capture'), pgpartition.key_path(c), concat(
    'BEGIN ',
    CASE WHEN mirror THEN format($mirror$
      BEGIN
        IF TG_OP = 'TRUNCATE' THEN %5$s; RETURN NULL; END IF;
        IF TG_OP <> 'INSERT' THEN
          %6$s t WHERE %2$s;
          IF NOT FOUND THEN RAISE no_data_found; END IF;
        END IF;
        IF TG_OP <> 'DELETE' THEN INSERT INTO %1$s (%3$s) OVERRIDING SYSTEM VALUE VALUES (%4$s); END IF;
        RETURN NULL;
      EXCEPTION WHEN OTHERS THEN
        NULL;
      END;$mirror$, c.target, pgpartition.for_columns(c, c.log, 't.%1$s = CAST(OLD.%1$s AS %2$s)', ' AND '),
      pgpartition.for_columns(c, source, '%1$s'), pgpartition.for_columns(c, source, 'CAST(NEW.%1$s AS %3$s)'),
      pgpartition.truncation_of(c.target), pgpartition.deletion_from(c.target)) END,
    -- An entry with no key stands for a TRUNCATE.
    format($log$
      IF TG_OP = 'TRUNCATE' THEN INSERT INTO %1$s DEFAULT VALUES; END IF;
      IF TG_OP IN ('UPDATE', 'DELETE') THEN INSERT INTO %1$s SELECT (%2$s(OLD)).*; END IF;
      IF TG_OP IN ('UPDATE', 'INSERT') THEN INSERT INTO %1$s SELECT (%2$s(NEW)).*; END IF;
      RETURN NULL;
    END$log$, c.log, pgpartition.capture_name(c, 'key'))));
  UPDATE pgpartition.conversion SET verified_state = NULL WHERE table_id = c.table_id;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.start_capture(source regclass, key text[], mirror boolean) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  c pgpartition.conversion := pgpartition.conversion_of(source);
  log text := pgpartition.capture_name(c, 'log');
  capture text := pgpartition.capture_name(c, 'capture');
  key_of text := pgpartition.capture_name(c, 'key');
  owner regrole := (SELECT relowner FROM pg_class WHERE oid = source);
BEGIN
  EXECUTE format('CREATE TABLE %s AS SELECT %s FROM %s WITH NO DATA', log,
                 (SELECT string_agg(quote_ident(name), ', ') FROM unnest(key) name), source);
  -- A body in this form goes by column numbers, so renaming a key column cannot break the trigger.
  EXECUTE format('CREATE FUNCTION %s(r %s) RETURNS %s LANGUAGE sql IMMUTABLE RETURN ROW(%s)::%3$s', key_of, source, log,
                 (SELECT string_agg('(r).' || quote_ident(name), ', ') FROM unnest(key) name));
  UPDATE pgpartition.conversion SET log = to_regclass(pgpartition.capture_name(c, 'log')) WHERE table_id = c.table_id;
  PERFORM pgpartition.set_capture(source, mirror);
  EXECUTE format('ALTER TABLE %1$s OWNER TO %4$s; ALTER FUNCTION %2$s OWNER TO %4$s; ALTER FUNCTION %3$s OWNER TO %4$s;
                  REVOKE ALL ON FUNCTION %2$s FROM PUBLIC;
                  CREATE TRIGGER pgpartition_capture AFTER INSERT OR UPDATE OR DELETE ON %5$s FOR EACH ROW EXECUTE FUNCTION %2$s();
                  CREATE TRIGGER pgpartition_capture_truncate AFTER TRUNCATE ON %5$s EXECUTE FUNCTION %2$s();
                  ALTER TABLE %5$s ENABLE ALWAYS TRIGGER pgpartition_capture, ENABLE ALWAYS TRIGGER pgpartition_capture_truncate',
                 log, capture, key_of, owner, source);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.stop_capture(table_id integer) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  c pgpartition.conversion := (SELECT t FROM pgpartition.conversion t WHERE t.table_id = stop_capture.table_id);
BEGIN
  IF EXISTS (SELECT FROM pg_class WHERE oid = c.log) THEN
    PERFORM pgpartition.run_all(ARRAY(
      SELECT format('DROP TRIGGER %I ON %s', tgname, c.source) FROM pg_trigger WHERE tgrelid = c.source AND tgname LIKE 'pgpartition\_capture%'));
    EXECUTE format('DROP FUNCTION IF EXISTS %s, %s', pgpartition.capture_name(c, 'capture'), pgpartition.capture_name(c, 'key'));
    PERFORM pgpartition.drop_table(c.log, 'scratch');
  END IF;
  UPDATE pgpartition.conversion t SET log = NULL WHERE t.table_id = c.table_id;
END $$;
