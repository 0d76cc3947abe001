-- The end of a move: the proof and the swap, or its cancellation.

-- Changes when the capture is switched off, however briefly.
CREATE OR REPLACE FUNCTION pgpartition.move_state(source regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT concat_ws(' ', xmin, tgenabled)
  FROM pg_trigger
  WHERE tgrelid = source AND tgname = 'pgpartition_capture_move'
$$;

-- On one snapshot, the source has to be the target plus the log.
CREATE OR REPLACE FUNCTION pgpartition.compare_move(source regclass) RETURNS void
LANGUAGE plpgsql
\i exact-text.sql
AS $$
DECLARE
  move_row pgpartition.move := pgpartition.claim_move(source);
  state text := pgpartition.move_state(source);
  same boolean;
BEGIN
  PERFORM pgpartition.run_all(ARRAY(
    SELECT format('ALTER TABLE %s VALIDATE CONSTRAINT %I', move_row.target, conname)
    FROM pg_constraint
    WHERE conrelid = move_row.target AND contype = 'f' AND conparentid = 0 AND NOT convalidated));

  EXECUTE format(
    'SELECT coalesce(sum(sign) = 0 AND sum(sign * hash::numeric) = 0, true)
     FROM (
       SELECT -1, %1$s FROM %2$s
       UNION ALL
       SELECT 1, %1$s FROM %3$s
       UNION ALL
       SELECT log.sign, (SELECT %1$s FROM CAST(log.entry AS %2$s) r)
       FROM %4$s log) every (sign, hash)',
    format('hashtextextended(ROW(%s)::text, 0)', pgpartition.column_list(source)),
    source, move_row.target, move_row.log)
  INTO same;
  IF NOT same THEN
    RAISE '% and its copy have different rows, as after a write with triggers disabled', source
      USING ERRCODE = :'refused',
        HINT = 'The partition stays where it is, and a later run copies it again.';
  END IF;

  UPDATE pgpartition.move
  SET verified_state = state
  WHERE id = move_row.id;
END $$;

-- Under the lock of the swap, once the source is detached: the target takes all its names, and the
-- source is held for `waiting`.
CREATE OR REPLACE FUNCTION pgpartition.finish_move(source regclass, waiting jsonb) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  move_row pgpartition.move := pgpartition.claim_move(source);
  source_name text := (SELECT relname FROM pg_class WHERE oid = source);
  -- Written while the source still has its names, and run once it has given them up.
  succession text[] :=
    ARRAY(
      SELECT format(
        'ALTER INDEX IF EXISTS %s.pgpartition_index_%s RENAME TO %I',
        relnamespace::regnamespace, oid, relname)
      FROM pg_index
      JOIN pg_class ON oid = indexrelid
      WHERE indrelid = source)
    || format(
      'COMMENT ON %s TABLE %s IS %L',
      CASE WHEN move_row.destination ? 'server' THEN 'FOREIGN' END,
      move_row.target, obj_description(source, 'pg_class'))
    || format('ALTER TABLE %s RENAME TO %I', move_row.target, source_name)
    || ARRAY(
      SELECT pg_get_triggerdef(oid)
      FROM pg_trigger
      WHERE tgrelid = source
        AND NOT tgisinternal
        AND tgenabled <> 'D'
        AND tgname <> 'pgpartition_capture_move');
BEGIN
  IF move_row.verified_state IS DISTINCT FROM pgpartition.move_state(source) THEN
    RAISE 'the trigger that logs writes to % has changed since its copy was verified', source
      USING ERRCODE = :'stale_plan', HINT = 'Run the command again.';
  END IF;
  PERFORM pgpartition.assert_no_old_snapshot(), pgpartition.catch_up_move(source);

  EXECUTE format(
    'DROP TRIGGER pgpartition_capture_move ON %s; DROP FUNCTION %s', source, move_row.log);
  PERFORM pgpartition.drop_table(move_row.log, 'scratch');
  DELETE FROM pgpartition.move
  WHERE id = move_row.id;

  PERFORM pgpartition.hold_table(source, waiting);
  PERFORM pgpartition.retire_table(source, source_name);
  PERFORM pgpartition.run_all(succession);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.cancel_move(source regclass) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  move_row pgpartition.move;
BEGIN
  PERFORM pgpartition.claim(source);
  SELECT * INTO move_row
  FROM pgpartition.move recorded
  WHERE recorded.source = cancel_move.source;

  PERFORM pgpartition.run_all(
    ARRAY(
      SELECT format('DROP TRIGGER %I ON %s', tgname, source)
      FROM pg_trigger
      WHERE tgrelid = source AND tgname = 'pgpartition_capture_move')
    || ARRAY(
      SELECT format('DROP FUNCTION IF EXISTS %s', move_row.log)
      FROM pg_class
      WHERE oid = move_row.log));
  PERFORM pgpartition.drop_table(
    made, CASE made WHEN move_row.log THEN 'scratch' ELSE 'unfinished copy' END)
  FROM unnest(ARRAY(
    SELECT oid::regclass
    FROM pg_class
    WHERE oid IN (move_row.target, move_row.log) AND relname ~ '^pgpartition_moving_')) made;

  UPDATE pgpartition.remote_table
  SET relation = NULL
  WHERE relation = move_row.target AND NOT EXISTS (SELECT FROM pg_class WHERE oid = relation);
  DELETE FROM pgpartition.move
  WHERE id = move_row.id;
END $$;
