-- A step of the keeper. `preparation` takes no lock that the application could notice. Then
-- `locked` are locked, and `statements` run within the lock budget. A failure skips the later steps
-- with the same `subject`.
CREATE OR REPLACE FUNCTION pgpartition.new_step(
  kind text, summary text, subject text,
  preparation text[] DEFAULT '{}', locked text[] DEFAULT '{}', statements text[] DEFAULT '{}',
  creates text DEFAULT NULL, moves_rows boolean DEFAULT false,
  paused text DEFAULT NULL)
RETURNS pgpartition.keeper_step
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  RETURN ROW(
    kind, summary, subject,
    array_remove(preparation, NULL), array_remove(locked, NULL), array_remove(statements, NULL),
    creates, moves_rows,
    paused)::pgpartition.keeper_step;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.names_claimed(steps pgpartition.keeper_step[])
RETURNS text[]
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  RETURN ARRAY(SELECT creates FROM unnest(steps) WHERE creates IS NOT NULL);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.drop_step(target regclass, reason text DEFAULT 'expired')
RETURNS pgpartition.keeper_step
LANGUAGE sql STABLE AS $$
  SELECT pgpartition.new_step(
    'drop-partition',
    CASE reason WHEN 'expired' THEN 'drop expired partition ' ELSE 'drop ' END || target::text,
    target::text,
    statements => ARRAY[format('SELECT pgpartition.drop_table(%L, %L)', target, reason)])
$$;
