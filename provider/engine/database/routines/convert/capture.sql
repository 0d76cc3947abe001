-- Follows the writes to a table that is being converted. Its triggers run as the application's
-- role, so their function is SECURITY DEFINER; it lies beside the table, and goes when the
-- conversion does.

CREATE OR REPLACE FUNCTION pgpartition.conversion_of(source regclass) RETURNS pgpartition.conversion
LANGUAGE sql STABLE AS $$
  SELECT conversion_row
  FROM pgpartition.conversion conversion_row
  WHERE conversion_row.source = conversion_of.source
$$;

CREATE OR REPLACE FUNCTION pgpartition.capture_name(
  conversion_row pgpartition.conversion, part text)
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('%s.pgpartition_%s_%s', relnamespace::regnamespace, part, conversion_row.table_id)
  FROM pg_class
  WHERE oid = coalesce(conversion_row.log, conversion_row.source)
$$;

-- SQL over the columns that both tables have, or over those of the log. `pattern` gets each one's
-- name; its type in the target; that type without its limits, since a cast to those cuts values
-- off; and a cast to text where hashing the value itself would not be exact.
CREATE OR REPLACE FUNCTION pgpartition.for_columns(
  conversion_row pgpartition.conversion, of_table regclass, pattern text,
  separator text DEFAULT ', ')
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT string_agg(
    format(
      pattern,
      quote_ident(target_column.attname),
      format_type(target_column.atttypid, target_column.atttypmod),
      format_type(target_column.atttypid, -1),
      CASE
        WHEN target_column.atttypid <> ALL (
          '{bool,int2,int4,int8,date,timestamp,timestamptz,uuid,text,varchar,bytea}'::regtype[])
        THEN '::text'
      END),
    separator ORDER BY own_column.attnum)
  FROM pg_attribute own_column
  JOIN pg_attribute target_column
    ON (target_column.attrelid, target_column.attname) = (conversion_row.target, own_column.attname)
  WHERE own_column.attrelid = of_table
    AND own_column.attnum > 0
    AND NOT own_column.attisdropped
    AND (target_column.attgenerated = '' OR of_table = conversion_row.log)
$$;

-- A key of an extension's type is compared by an operator in that extension's schema.
CREATE OR REPLACE FUNCTION pgpartition.key_path(conversion_row pgpartition.conversion) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT concat(
    'pg_catalog, ',
    string_agg(DISTINCT own_or_base.typnamespace::regnamespace::text || ', ', ''),
    'pg_temp')
  FROM pg_attribute key_part
  JOIN pg_type own ON own.oid = key_part.atttypid
  JOIN pg_type own_or_base ON own_or_base.oid IN (own.oid, own.typbasetype)
  WHERE key_part.attrelid IN (conversion_row.log, conversion_row.target)
    AND key_part.attname IN (
      SELECT attname
      FROM pg_attribute
      WHERE attrelid = conversion_row.log AND attnum > 0)
$$;

-- With `mirror`, each write is also made in the target at once, and is logged only if that fails.
-- Either way nothing here can fail the application's own write.
CREATE OR REPLACE FUNCTION pgpartition.set_capture(source regclass, mirror boolean) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  conversion_row pgpartition.conversion := pgpartition.conversion_of(source);
BEGIN
  EXECUTE format(
    'CREATE OR REPLACE FUNCTION %s() RETURNS trigger
     LANGUAGE plpgsql SECURITY DEFINER
     SET search_path = %s
     SET timezone = UTC
     SET row_security = off
     AS %L',
    pgpartition.capture_name(conversion_row, 'capture'),
    pgpartition.key_path(conversion_row),
    concat(
      'BEGIN ',
      CASE WHEN mirror THEN format(
        $mirror$
        BEGIN
          IF TG_OP = 'TRUNCATE' THEN
            %5$s;
            RETURN NULL;
          END IF;
          IF TG_OP <> 'INSERT' THEN
            %6$s t WHERE %2$s;
            IF NOT FOUND THEN
              RAISE no_data_found;
            END IF;
          END IF;
          IF TG_OP <> 'DELETE' THEN
            INSERT INTO %1$s (%3$s) OVERRIDING SYSTEM VALUE
            VALUES (%4$s);
          END IF;
          RETURN NULL;
        EXCEPTION WHEN OTHERS THEN
          NULL;
        END;$mirror$,
        conversion_row.target,
        pgpartition.for_columns(
          conversion_row, conversion_row.log, 't.%1$s = CAST(OLD.%1$s AS %2$s)', ' AND '),
        pgpartition.for_columns(conversion_row, source, '%1$s'),
        pgpartition.for_columns(conversion_row, source, 'CAST(NEW.%1$s AS %3$s)'),
        pgpartition.truncation_of(conversion_row.target),
        pgpartition.deletion_from(conversion_row.target))
      END,
      -- An entry with no key stands for a TRUNCATE.
      format(
        $log$
          IF TG_OP = 'TRUNCATE' THEN
            INSERT INTO %1$s DEFAULT VALUES;
          END IF;
          IF TG_OP IN ('UPDATE', 'DELETE') THEN
            INSERT INTO %1$s SELECT (%2$s(OLD)).*;
          END IF;
          IF TG_OP IN ('UPDATE', 'INSERT') THEN
            INSERT INTO %1$s SELECT (%2$s(NEW)).*;
          END IF;
          RETURN NULL;
        END$log$,
        conversion_row.log, pgpartition.capture_name(conversion_row, 'key'))));

  UPDATE pgpartition.conversion
  SET verified_state = NULL
  WHERE table_id = conversion_row.table_id;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.start_capture(source regclass, key text[], mirror boolean)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  conversion_row pgpartition.conversion := pgpartition.conversion_of(source);
  log text := pgpartition.capture_name(conversion_row, 'log');
  capture text := pgpartition.capture_name(conversion_row, 'capture');
  key_of text := pgpartition.capture_name(conversion_row, 'key');
  owner regrole := (SELECT relowner FROM pg_class WHERE oid = source);
BEGIN
  EXECUTE format(
    'CREATE TABLE %s AS SELECT %s FROM %s WITH NO DATA',
    log, (SELECT string_agg(quote_ident(name), ', ') FROM unnest(key) name), source);
  -- A body in this form goes by column numbers, so renaming a key column cannot break the trigger.
  EXECUTE format(
    'CREATE FUNCTION %s(r %s) RETURNS %s LANGUAGE sql IMMUTABLE RETURN ROW(%s)::%3$s',
    key_of, source, log,
    (SELECT string_agg('(r).' || quote_ident(name), ', ') FROM unnest(key) name));
  UPDATE pgpartition.conversion
  SET log = to_regclass(pgpartition.capture_name(conversion_row, 'log'))
  WHERE table_id = conversion_row.table_id;

  PERFORM pgpartition.set_capture(source, mirror);
  EXECUTE format(
    'ALTER TABLE %1$s OWNER TO %4$s;
     ALTER FUNCTION %2$s OWNER TO %4$s;
     ALTER FUNCTION %3$s OWNER TO %4$s;
     REVOKE ALL ON FUNCTION %2$s FROM PUBLIC;
     CREATE TRIGGER pgpartition_capture AFTER INSERT OR UPDATE OR DELETE ON %5$s
       FOR EACH ROW EXECUTE FUNCTION %2$s();
     CREATE TRIGGER pgpartition_capture_truncate AFTER TRUNCATE ON %5$s
       EXECUTE FUNCTION %2$s();
     ALTER TABLE %5$s
       ENABLE ALWAYS TRIGGER pgpartition_capture,
       ENABLE ALWAYS TRIGGER pgpartition_capture_truncate',
    log, capture, key_of, owner, source);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.stop_capture(table_id integer) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  conversion_row pgpartition.conversion := (
    SELECT recorded
    FROM pgpartition.conversion recorded
    WHERE recorded.table_id = stop_capture.table_id);
BEGIN
  IF EXISTS (SELECT FROM pg_class WHERE oid = conversion_row.log) THEN
    PERFORM pgpartition.run_all(ARRAY(
      SELECT format('DROP TRIGGER %I ON %s', tgname, conversion_row.source)
      FROM pg_trigger
      WHERE tgrelid = conversion_row.source AND tgname LIKE 'pgpartition\_capture%'));
    EXECUTE format(
      'DROP FUNCTION IF EXISTS %s, %s',
      pgpartition.capture_name(conversion_row, 'capture'),
      pgpartition.capture_name(conversion_row, 'key'));
    PERFORM pgpartition.drop_table(conversion_row.log, 'scratch');
  END IF;
  UPDATE pgpartition.conversion recorded
  SET log = NULL
  WHERE recorded.table_id = conversion_row.table_id;
END $$;
