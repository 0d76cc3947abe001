-- The first release captured writes in other ways. What it has left in flight sheds that capture
-- here, and goes on as a rewrite.

CREATE OR REPLACE FUNCTION pgpartition.stop_capture(table_id integer) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  left_over record;
BEGIN
  SELECT source, log, relnamespace::regnamespace AS home INTO left_over
  FROM pgpartition.conversion recorded
  JOIN pg_class ON oid = log
  WHERE recorded.table_id = stop_capture.table_id;
  IF FOUND THEN
    PERFORM pgpartition.run_all(ARRAY(
      SELECT format('DROP TRIGGER %I ON %s', tgname, left_over.source)
      FROM pg_trigger
      WHERE tgrelid = left_over.source
        AND tgname IN ('pgpartition_capture', 'pgpartition_capture_truncate')));
    PERFORM pgpartition.run(format(
      'DROP FUNCTION IF EXISTS %1$s.pgpartition_capture_%2$s, %1$s.pgpartition_key_%2$s',
      left_over.home, table_id));
    PERFORM pgpartition.drop_table(left_over.log, 'scratch');
  END IF;
  UPDATE pgpartition.conversion recorded
  SET log = NULL
  WHERE recorded.table_id = stop_capture.table_id;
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
