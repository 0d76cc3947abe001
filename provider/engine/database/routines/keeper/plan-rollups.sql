-- The keeper's steps for a table's rollups. The twin of rollup/roll-up-steps.ts.

CREATE OR REPLACE FUNCTION pgpartition.roll_up_steps(source_id integer)
RETURNS pgpartition.keeper_step[]
LANGUAGE plpgsql AS $$
DECLARE
  work record;
BEGIN
  IF NOT pgpartition.has_rollup(source_id)
    AND NOT EXISTS (SELECT FROM pgpartition.source_watch WHERE table_id = source_id)
  THEN
    RETURN ARRAY[]::pgpartition.keeper_step[];
  END IF;
  work := pgpartition.rollup_work(source_id);
  RETURN ARRAY(
    SELECT pgpartition.new_step(
      'roll-up', 'watch the writes to ' || leaf, 'triggers of ' || leaf,
      preparation => ARRAY[format('SELECT pgpartition.prepare_watch(%L)', leaf)],
      statements => ARRAY[format('SELECT pgpartition.watch_leaf(%L)', leaf)])
    FROM unnest(work.to_watch) leaf
    UNION ALL
    SELECT pgpartition.new_step(
      'roll-up', 'stop watching the writes to ' || leaf, 'triggers of ' || leaf,
      statements => ARRAY[format('SELECT pgpartition.unwatch_leaf(%L)', leaf)])
    FROM unnest(work.to_unwatch) leaf
    UNION ALL
    SELECT pgpartition.new_step('roll-up', summary, subject, ARRAY[statement])
    FROM (VALUES
      ('find what has changed for the rollups', 'changes', 'SELECT pgpartition.collect_writes()'),
      ('roll up what has changed', 'rollups', 'SELECT pgpartition.refresh_rollups()')
    ) steps (summary, subject, statement)
    WHERE work.is_behind);
END $$;
