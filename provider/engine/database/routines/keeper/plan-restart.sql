-- When a table's ids start again, what it held from before would bar their ranges, or come back
-- among the new rows. The twin of retention/plan-restart.ts.
CREATE OR REPLACE FUNCTION pgpartition.restart_steps(
  managed pgpartition.managed_table, top pgpartition.keeper_level)
RETURNS pgpartition.keeper_step[]
LANGUAGE plpgsql AS $$
DECLARE
  earlier pgpartition.expired_partition[] := ARRAY(
    SELECT held
    FROM pgpartition.expired_partition held
    WHERE pgpartition.is_integer(top.key_type)
      AND held.table_id = managed.id
      AND (held.parent = top.relation
        OR held.key_column = top.key_column
          AND pg_partition_root(held.parent) IS DISTINCT FROM top.relation)
      AND pgpartition.state_of(held) = 'detached');
  next_key numeric := CASE
    WHEN earlier <> '{}' THEN pgpartition.next_in_sequence(top.relation, top.key_column)
  END;
BEGIN
  IF earlier = '{}' THEN
    RETURN ARRAY[]::pgpartition.keeper_step[];
  END IF;
  RETURN ARRAY(
    SELECT pgpartition.new_step(
      'alter-partition', format('set aside %s, whose ids are being used again', relation),
      'restart ' || relation,
      preparation => ARRAY[format('SELECT pgpartition.set_aside_held(%L)', relation)])
    FROM unnest(earlier)
    WHERE EXISTS (
        -- The table was dropped and made again.
        SELECT FROM unnest(earlier) held
        JOIN pgpartition.held_shape USING (relation)
        WHERE held.parent <> top.relation AND own_oid = held.relation AND table_oid <> top.relation)
      -- The sequence is below keys that it had passed. After a jump it is too, with no restart.
      OR next_key < (
          SELECT greatest(
            max(upper(pgpartition.span_of(key_type, bound))) FILTER (WHERE NOT jumped),
            CASE WHEN NOT bool_or(jumped) THEN (top.state).last_present END)
          FROM unnest(earlier))
        AND next_key > ALL ((SELECT pgpartition.highest_keys(top))::numeric[]));
END $$;
