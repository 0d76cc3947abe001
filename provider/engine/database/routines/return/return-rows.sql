-- Rows of a held table that go back a batch at a time.

-- Where a held table cannot be attached, or only some of its rows are wanted, they go back one by
-- one. This finds the next batch for return_rows, and may search for as long as it takes.
CREATE OR REPLACE FUNCTION pgpartition.pick_returning(held regclass, predicate text, batch integer)
RETURNS void
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET row_security = off
-- Rows have to come in ctid order, since the next batch begins after the last of this one.
SET synchronize_seqscans = off
SET enable_indexscan = off
SET enable_bitmapscan = off
AS $$
DECLARE
  cursors jsonb := (SELECT returned_to FROM pgpartition.held_shape WHERE relation = held);
  resume text[] := pgpartition.mute_triggers(held);
  leaf regclass;
  picked tid[];
BEGIN
  FOR leaf IN
    SELECT oid
    FROM pg_class
    WHERE oid IN (SELECT pgpartition.family(held)) AND relkind <> 'p'
    ORDER BY oid
  LOOP
        picked := pgpartition.pick_batch(
      leaf, predicate, batch, (cursors->>leaf::oid::text)::tid, locks => false);
EXIT WHEN picked <> '{}';
  END LOOP;

  UPDATE pgpartition.held_shape
  SET returned_to = CASE picked
    WHEN '{}' THEN '{}'
    ELSE returned_to || jsonb_build_object(leaf::oid, picked[cardinality(picked)])
  END
  WHERE relation = held;
  PERFORM
    pgpartition.run_all(resume),
    set_config('pgpartition.picked', coalesce(picked, '{}')::text, true),
    set_config('pgpartition.picked_from', leaf::text, true);
END $$;

-- Returns a row if pick_returning found any.
CREATE OR REPLACE FUNCTION pgpartition.return_rows() RETURNS TABLE (again boolean)
LANGUAGE plpgsql AS $$
BEGIN
  IF current_setting('pgpartition.picked') <> '{}' THEN
    PERFORM pgpartition.move_picked(
      current_setting('pgpartition.picked_from')::regclass,
      pgpartition.relation_of(pgpartition.step_table()));
    RETURN QUERY VALUES (true);
  END IF;
END $$;
