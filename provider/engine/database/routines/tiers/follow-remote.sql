-- Makes a partition on another server behave as a local one. PostgreSQL enforces none of a foreign
-- table's constraints, and a migration does not reach the table behind it.

CREATE OR REPLACE FUNCTION pgpartition.stale_remote_columns(shown regclass)
RETURNS SETOF pg_attribute
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
\i stale-remote-columns.sql
$$;

-- Runs as the application's role, which may not call our other routines.
CREATE OR REPLACE FUNCTION pgpartition.enforce_constraints() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  shown regclass := TG_RELID;
  broken text;
  test text;
BEGIN
  SELECT quote_ident(attname) INTO broken
  FROM (
\i stale-remote-columns.sql
  ) stale;
  IF FOUND THEN
    RAISE 'the table behind % has not followed the change to its column % yet', shown, broken
      USING ERRCODE = 'object_not_in_prerequisite_state', HINT = 'Run `pgpartition maintain`.';
  END IF;
  test := (
    SELECT format(
      'SELECT CASE %s END FROM (SELECT ($1).*) candidate',
      string_agg(format('WHEN NOT (%s) THEN %L', condition, rule), ' '))
    FROM (
      SELECT format('pg_catalog.num_nulls(%I) = 0', attname),
        format('NOT NULL on its column %I', attname)
      FROM pg_attribute
      WHERE attrelid = shown AND attnum > 0 AND attnotnull
      UNION ALL
      SELECT pg_get_expr(conbin, conrelid), format('its check %I', conname)
      FROM pg_constraint
      WHERE conrelid = shown AND contype = 'c'
      UNION ALL
      SELECT
        coalesce(pg_get_partition_constraintdef(shown), 'true'),
        'its bound, and no update can move a row off another server'
    ) rules (condition, rule));
  -- The checks may call functions that go by the path which the application began with.
  PERFORM set_config('search_path', NULL, true);
  EXECUTE test INTO broken USING NEW;
  PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);
  IF broken IS NOT NULL THEN
    RAISE 'the new row for % breaks %', shown, broken
      USING ERRCODE = CASE WHEN broken ^@ 'NOT NULL'
        THEN 'not_null_violation' ELSE 'check_violation' END;
  END IF;
  RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.guard_foreign_table(shown regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pgpartition.run(format(
    'CREATE OR REPLACE TRIGGER pgpartition_constraints AFTER INSERT OR UPDATE ON %s
     FOR EACH ROW EXECUTE FUNCTION pgpartition.enforce_constraints(%L)',
    shown,
    (SELECT string_agg(left(md5(concat(attfdwoptions, format_type(atttypid, atttypmod))), 10), ' ')
     FROM pg_attribute
     WHERE attrelid = shown AND attnum > 0 AND NOT attisdropped)));
END $$;

-- The name of a column that was added has its number, since the remote table keeps those that were
-- dropped or renamed here.
CREATE OR REPLACE FUNCTION pgpartition.remote_name_of(shown_column pg_attribute) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT coalesce(
    (SELECT option_value
     FROM pg_options_to_table(shown_column.attfdwoptions)
     WHERE option_name = 'column_name'),
    pgpartition.fit_name(concat(shown_column.attname, '_', shown_column.attnum)))
$$;

-- Older rows get in a new column what the local ones got, and values are cast as a migration with
-- no USING would.
CREATE OR REPLACE FUNCTION pgpartition.alter_remote_table(target regclass) RETURNS void
LANGUAGE plpgsql
\i plain-settings.sql
AS $$
DECLARE
  remote pgpartition.remote_table := (
    SELECT recorded
    FROM pgpartition.remote_table recorded
    WHERE recorded.relation = target);
  remote_name text := format('%I.%I', remote.schema_name, remote.table_name);
  stale pg_attribute;
BEGIN
  FOR stale IN SELECT * FROM pgpartition.stale_remote_columns(target) ORDER BY attgenerated LOOP
    PERFORM pgpartition.run_remotely(remote.server, format(
      'SET lock_timeout = 50; SET timezone = %L; %s',
      pgpartition.usual_zone(target),
      CASE
        WHEN stale.attfdwoptions IS NULL THEN format(
          'ALTER TABLE %s ADD IF NOT EXISTS %I %s %s',
          remote_name, pgpartition.remote_name_of(stale), pgpartition.remote_column_sql(stale),
          (SELECT 'DEFAULT ' || (pgpartition.added_value(live)).expression
           FROM pg_attribute live
           WHERE (attrelid, attname) = (coalesce(pg_partition_root(target), target), stale.attname)
             AND attgenerated = ''))
        ELSE format('DO %L', format(
          $retype$BEGIN
            IF NOT EXISTS (
              SELECT FROM pg_catalog.pg_attribute
              WHERE (attrelid, attname, atttypid, atttypmod)
                = (%1$L::regclass, %2$L, %3$L::regtype, %4$s))
            THEN
              ALTER TABLE %1$s ALTER %2$I TYPE %5$s %6$s;
            END IF;
          END$retype$,
          remote_name, pgpartition.remote_name_of(stale), format_type(stale.atttypid, -1),
          stale.atttypmod, pgpartition.column_type(stale),
          CASE stale.attgenerated WHEN '' THEN
            format('USING %I::%s',
              pgpartition.remote_name_of(stale), format_type(stale.atttypid, -1))
          END))
      END));
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.link_remote_columns(target regclass) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pgpartition.run_all(ARRAY(
    SELECT format(
      'ALTER FOREIGN TABLE %s ALTER %I OPTIONS (column_name %L)',
      target, attname, pgpartition.remote_name_of(stale))
    FROM pgpartition.stale_remote_columns(target) stale
    WHERE attfdwoptions IS NULL));
  SELECT pgpartition.guard_foreign_table(target)
$$;
