-- For an integer level, the highest key is what the clock is for a time level. See idle-spells.sql.

-- How far the keys may rise before a key that the rules derive from them passes a bound. It is half
-- a partition at most, so that the pace that was noted last is never far behind.
CREATE OR REPLACE FUNCTION pgpartition.room_to_rise(
  level pgpartition.keeper_level, grid jsonb, moving numeric[])
RETURNS numeric
LANGUAGE plpgsql AS $$
BEGIN
  RETURN (
    SELECT least(min(edge - key), (grid->>'width')::numeric / 2)
    FROM unnest(moving) key,
      LATERAL (
        SELECT unnest(ARRAY[low, high]) FROM unnest(level.ranges)
        UNION ALL
        SELECT (pgpartition.cell_at(grid, key)).high WHERE key IS NOT NULL) edges (edge)
    WHERE edge > key);
END $$;

-- Where to look for a level's highest keys, and within what `room` above `top` they change nothing.
CREATE OR REPLACE FUNCTION pgpartition.key_probe(
  managed pgpartition.managed_table, level pgpartition.keeper_level, now numeric)
RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
  keep jsonb := pgpartition.keep_for(managed.policy, level.labels);
  top numeric := (SELECT max(key) FROM unnest(pgpartition.highest_keys(level)) key);
  newest numeric := pgpartition.present_key(level, keep, now, 'UTC');
  -- A key that has gone from further down could call a held table back.
  has_held boolean := EXISTS (
    SELECT FROM pgpartition.expired_partition WHERE table_id = managed.id);
  -- The sequence counts where no row shows where the keys are, and where it may have restarted.
  follows_sequence boolean := has_held
    OR level.default_partition IS NULL
    OR (newest >= greatest((level.state).covered_from, (level.state).expired_until)) IS NOT TRUE;
  grid jsonb;
  present numeric;
BEGIN
  IF level.layout IS NOT NULL THEN
    SELECT ahead.grid, ahead.present INTO grid, present
    FROM pgpartition.look_ahead(managed, level, now) ahead;
  END IF;
  RETURN jsonb_build_object(
    'sources', ARRAY(
      SELECT own.relation::oid
      FROM unnest(level.ranges) own
      WHERE own.state = 'attached'
        AND (has_held OR own.high <= least(newest, present) IS NOT TRUE)
      ORDER BY own.low DESC),
    'fallback', level.default_partition::oid,
    'key', pgpartition.key_of_level(level),
    'key_type', level.key_type,
    'key_column', CASE WHEN follows_sequence THEN level.key_column END,
    'next_key', CASE WHEN follows_sequence
      THEN pgpartition.next_in_sequence(pgpartition.relation_of(managed), level.key_column)
    END,
    'top', top,
    -- A stray key that comes to be trusted would move the others by more than it rose.
    'room', CASE
      WHEN newest = top AND present >= top AND NOT has_held
        AND coalesce(managed.policy->'tiers', '[]') = '[]'
      THEN pgpartition.room_to_rise(
        level, grid,
        ARRAY[present, newest, pgpartition.age_cutoff(level.key_type, keep, newest, now, 'UTC')])
    END);
END $$;

-- The same text for as long as the keys stay within the probe's room, or are the very same.
CREATE OR REPLACE FUNCTION pgpartition.key_state(root regclass, probe jsonb) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
  room numeric := (probe->>'room')::numeric;
  keys numeric[] := pgpartition.highest_keys_in(
    ARRAY(SELECT source::oid::regclass FROM jsonb_array_elements_text(probe->'sources') source),
    (probe->>'fallback')::oid, probe->>'key', probe->>'key_type');
  next_key numeric := CASE WHEN probe->>'key_column' IS NOT NULL
    THEN pgpartition.next_in_sequence(root, probe->>'key_column')
  END;
  rise numeric := keys[cardinality(keys)] - (probe->>'top')::numeric;
  sequence_rise numeric := coalesce(next_key, 0) - coalesce((probe->>'next_key')::numeric, 0);
BEGIN
  RETURN CASE
    WHEN rise >= 0 AND rise < room AND sequence_rise >= 0 AND sequence_rise < room THEN 'within'
    ELSE concat(keys, next_key)
  END;
END $$;
