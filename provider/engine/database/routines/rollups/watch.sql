-- Notices writes to a rollup's source. A trigger on each leaf logs the minute of each row that is
-- written, but not of a current one that is inserted: each pass looks for those itself, from a
-- watermark on. So the usual insert costs only the trigger's condition.

CREATE OR REPLACE FUNCTION pgpartition.watch_function(source_id integer) RETURNS text
LANGUAGE sql IMMUTABLE AS $$ SELECT 'pgpartition.note_write_' || source_id $$;

-- Gives an object of this schema to the table's owner if that may have one, and else to the
-- schema's, so that any runner can use it.
CREATE OR REPLACE FUNCTION pgpartition.share_with_runners(object text, root regclass) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pgpartition.run_all(ARRAY(
    SELECT format('ALTER %s OWNER TO %s', object, relowner::regrole)
    FROM pg_class
    WHERE oid IN (root, 'pgpartition.source_write'::regclass)
      AND pgpartition.may_give_to(relowner)
      AND has_schema_privilege(relowner, 'pgpartition', 'CREATE')
      AND has_table_privilege(relowner, 'pgpartition.source_write', 'INSERT')
    ORDER BY oid = root DESC
    LIMIT 1))
$$;

-- It runs for the application, and so must never fail: a key that it cannot read, as after a
-- rename, counts for the whole leaf. A transaction logs a minute once for as long as it stays in
-- it.
CREATE OR REPLACE FUNCTION pgpartition.watch_function_sql(watch pgpartition.source_watch)
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format(
    'CREATE OR REPLACE FUNCTION %s() RETURNS trigger
     LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS %L',
    pgpartition.watch_function(watch.table_id),
    format(
      $body$#variable_conflict use_column
      DECLARE
        pgpartition_minutes numeric[];
        pgpartition_entry text;
      BEGIN
        BEGIN
          pgpartition_minutes := CASE TG_OP
            WHEN 'TRUNCATE' THEN '{NULL}'
            ELSE array_remove(ARRAY[%s], NULL)
          END;
        EXCEPTION WHEN OTHERS THEN
          pgpartition_minutes := ARRAY[NULL];
        END;
        pgpartition_entry := concat(TG_RELID, TG_OP, pgpartition_minutes);
        IF pgpartition_entry IS DISTINCT FROM current_setting('pgpartition.noted', true) THEN
          INSERT INTO pgpartition.source_write
          SELECT DISTINCT %s, TG_RELID, unnest(pgpartition_minutes), TG_OP;
          PERFORM set_config('pgpartition.noted', pgpartition_entry, true);
        END IF;
        RETURN NULL;
      END$body$,
      string_agg(
        format(
          'CASE WHEN TG_OP <> %L THEN floor(%s / 60) END',
          without,
          format(
            CASE WHEN watch.key_type IN ('date', 'timestamp', 'timestamptz')
              THEN 'floor(extract(epoch FROM %s))'
              ELSE 'div(pgpartition.floor_to(pgpartition.parse_key(%2$L, %1$s::text), 1e6), 1e6)'
            END,
            format(
              CASE WHEN watch.key_sql ^@ '(' THEN '(SELECT %2$s FROM (SELECT %1$s.*) written)'
                ELSE '%s.%s' END,
              side, watch.key_sql),
            watch.key_type)),
        ', '),
      watch.table_id))
  FROM (VALUES ('INSERT', 'OLD'), ('DELETE', 'NEW')) sides (without, side)
$$;

-- The key of the new row in seconds since 1970, where that is cheap and cannot fail.
CREATE OR REPLACE FUNCTION pgpartition.seconds_sql(key text, key_type text) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT CASE
    WHEN key ^@ '(' THEN NULL
    WHEN key_type IN ('date', 'timestamp', 'timestamptz')
      THEN format('date_part(''epoch'', NEW.%s)', key)
    WHEN key_type = 'uuidv7' THEN format(
      $sql$('x' || encode(substr(uuid_send(NEW.%s), 1, 6), 'hex'))::bit(48)::bigint / 1000$sql$,
      key)
    ELSE (
      SELECT format(
        '(NEW.%s::float8 * %L::float8 + %L::float8)', key, unit / 1e6::float8 / step, since / 1e6)
      FROM pgpartition.counter_of(key_type)
      WHERE unit IS NOT NULL)
  END
$$;

-- Whether the new row is not current. The clock is read as the row is written, when its transaction
-- has an id, which is what the watermark waits for.
CREATE OR REPLACE FUNCTION pgpartition.is_late_sql(watch pgpartition.source_watch) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT CASE
    WHEN watch.radius IS NULL THEN 'true'
    WHEN watch.key_type = 'timestamptz' THEN format(
      'NEW.%1$s < clock_timestamp() - %2$L::interval
       OR NEW.%1$s > clock_timestamp() + %2$L::interval',
      watch.key_sql, watch.radius || ' seconds')
    ELSE format(
      'abs(%s - date_part(''epoch'', clock_timestamp()) - %L::float8) > %L::float8',
      pgpartition.seconds_sql(watch.key_sql, watch.key_type), watch.skew, watch.radius)
  END
$$;

-- The keys that rows which no trigger has logged may have.
CREATE OR REPLACE FUNCTION pgpartition.current_keys(watch pgpartition.source_watch)
RETURNS nummultirange
LANGUAGE sql AS $$
  SELECT CASE WHEN watch.radius IS NULL THEN '{}' ELSE nummultirange(numrange(
    1e6 * floor(extract(epoch FROM least(watch.watermark, clock_timestamp()))
      + watch.skew - watch.radius - 1),
    1e6 * ceil(extract(epoch FROM clock_timestamp()) + watch.skew + watch.radius
      + CASE watch.key_type WHEN 'date' THEN 86400 ELSE 1 END))) END
$$;

CREATE OR REPLACE FUNCTION pgpartition.time_level(levels pgpartition.keeper_level[])
RETURNS pgpartition.keeper_level
LANGUAGE plpgsql AS $$
DECLARE
  level pgpartition.keeper_level;
BEGIN
  FOREACH level IN ARRAY levels LOOP
    IF NOT pgpartition.is_integer(level.key_type) THEN
      RETURN level;
    END IF;
  END LOOP;
  RAISE '% has no level that is partitioned by time, so it cannot be rolled up',
    (levels[1]).relation
    USING ERRCODE = :'refused', HINT = 'Remove its Rollup.';
END $$;

-- Begins to watch a table, or follows the rename of its key.
CREATE OR REPLACE FUNCTION pgpartition.update_watch(
  managed pgpartition.managed_table, level pgpartition.keeper_level)
RETURNS pgpartition.source_watch
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  watch pgpartition.source_watch := (
    SELECT known FROM pgpartition.source_watch known WHERE table_id = managed.id);
  routine text := pgpartition.watch_function(managed.id);
  is_new boolean := to_regproc(routine) IS NULL;
BEGIN
  IF watch.key_sql = pgpartition.key_of_level(level) AND NOT is_new THEN
    RETURN watch;
  ELSIF watch.table_id IS NULL THEN
    watch := ROW(managed.id, NULL, level.key_type, NULL, NULL, now(), NULL, NULL);
    -- A key that holds the time of a zone may be off by either of its offsets.
    SELECT
      avg(shift) - half_day, 600 + (max(shift) - min(shift)) / 2 + half_day
    INTO watch.skew, watch.radius
    FROM extract(epoch FROM now()) seconds,
      LATERAL (VALUES (seconds), (seconds + 86400 * 182)) moments (moment),
      LATERAL (
        SELECT
          round(pgpartition.key_at(
            round(moment * 1e6),
            CASE level.key_type WHEN 'date' THEN 'timestamp' ELSE level.key_type END,
            pgpartition.zone_of(managed)) / 1e6 - moment),
          CASE level.key_type WHEN 'date' THEN 43200 ELSE 0 END) shifts (shift, half_day)
    WHERE pgpartition.seconds_sql(pgpartition.key_of_level(level), level.key_type) IS NOT NULL
    GROUP BY half_day;
  END IF;

  watch.key_sql := pgpartition.key_of_level(level);
  DELETE FROM pgpartition.source_watch WHERE table_id = managed.id;
  INSERT INTO pgpartition.source_watch SELECT watch.*;
  PERFORM pgpartition.run(pgpartition.watch_function_sql(watch));
  IF is_new THEN
    PERFORM
      pgpartition.share_with_runners('FUNCTION ' || routine, pgpartition.relation_of(managed)),
      pgpartition.revoke_execution(routine::regproc);
  END IF;
  -- Another column may have had the name that the function went by.
  UPDATE pgpartition.source_leaf SET triggers = NULL WHERE table_id = managed.id;
  RETURN watch;
END $$;

-- Changes whenever one of our triggers is switched off or on. NULL unless all fire.
CREATE OR REPLACE FUNCTION pgpartition.watch_state(leaf regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT string_agg(xmin::text, ' ' ORDER BY tgname)
  FROM pg_catalog.pg_trigger
  WHERE tgrelid = leaf AND tgname LIKE 'pgpartition\_capture\_rollup\_%' AND tgenabled = 'A'
  HAVING count(*) FILTER (WHERE tgname NOT LIKE '%truncate') = 3
$$;

-- It blocks writes to the leaf, and reads no row.
CREATE OR REPLACE FUNCTION pgpartition.watch_leaf(leaf regclass) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pgpartition.run_all(ARRAY(
    SELECT format(
      -- ALWAYS, so that it also fires for a subscription.
      'CREATE OR REPLACE TRIGGER %1$s AFTER %2$s ON %3$s FOR EACH %6$s WHEN (%4$s)
       EXECUTE FUNCTION %5$s();
       ALTER TABLE ONLY %3$s ENABLE ALWAYS TRIGGER %1$s',
      'pgpartition_capture_rollup_' || event, event, leaf,
      CASE
        WHEN event = 'insert' THEN pgpartition.is_late_sql(watch)
        WHEN event = 'update' AND radius IS NOT NULL
          THEN format('OLD.%1$s::text IS DISTINCT FROM NEW.%1$s::text OR %2$s',
            key_sql, pgpartition.is_late_sql(watch))
        ELSE 'true'
      END,
      pgpartition.watch_function(table_id),
      CASE event WHEN 'truncate' THEN 'STATEMENT' ELSE 'ROW' END)
    FROM pgpartition.source_watch watch, unnest('{insert,update,delete,truncate}'::text[]) event
    WHERE table_id = (pgpartition.step_table()).id
      AND (event <> 'truncate' OR pgpartition.is_heap(leaf))))
$$;

CREATE OR REPLACE FUNCTION pgpartition.watched_tables(source_id integer) RETURNS SETOF regclass
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT DISTINCT tgrelid::regclass
  FROM pg_depend
  JOIN pg_trigger ON (pg_trigger.tableoid, pg_trigger.oid) = (classid, objid)
  WHERE refclassid = 'pg_proc'::regclass
    AND refobjid = to_regproc(pgpartition.watch_function(source_id))
$$;

CREATE OR REPLACE FUNCTION pgpartition.unwatch_leaf(leaf regclass) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT pgpartition.yield_to_dumps(leaf);

  SELECT pgpartition.run_all(ARRAY(
    SELECT format('DROP TRIGGER IF EXISTS pgpartition_capture_rollup_%s ON %s', event, leaf)
    FROM unnest('{insert,update,delete,truncate}'::text[]) event));

  SELECT pgpartition.end_watch((pgpartition.step_table()).id)
$$;

-- Once a table has neither a rollup nor a trigger.
CREATE OR REPLACE FUNCTION pgpartition.end_watch(source_id integer) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET client_min_messages = warning AS $$
BEGIN
  IF NOT EXISTS (
    SELECT FROM pgpartition.rollup WHERE table_id = source_id AND holder IS NOT NULL
    UNION ALL
    SELECT FROM pgpartition.watched_tables(source_id))
  THEN
    PERFORM pgpartition.run(
      format('DROP FUNCTION IF EXISTS %s()', pgpartition.watch_function(source_id)));
    DELETE FROM pgpartition.source_watch WHERE table_id = source_id;
    DELETE FROM pgpartition.source_write WHERE table_id = source_id;
  END IF;
END $$;

-- The keys that have been logged and not collected, by leaf.
CREATE OR REPLACE FUNCTION pgpartition.keys_written(written pgpartition.source_write)
RETURNS SETOF numrange
LANGUAGE sql STABLE AS $$
  SELECT numrange(written.minute * 60e6, (written.minute + 1) * 60e6)
  WHERE abs(written.minute) < 1e12
  UNION ALL
  SELECT unnest(coalesce(
    (SELECT keys
     FROM pgpartition.source_leaf
     WHERE (table_id, relation) = (written.table_id, written.leaf)),
    '{}'))
  WHERE written.minute IS NULL
$$;
