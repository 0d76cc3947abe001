-- The partitions that lack something which a tier declares for their age.
CREATE OR REPLACE FUNCTION pgpartition.overdue_for_tiers(
  managed pgpartition.managed_table, level pgpartition.keeper_level,
  levels pgpartition.keeper_level[], now numeric)
RETURNS SETOF regclass
LANGUAGE plpgsql AS $$
DECLARE
  tiers jsonb := managed.policy->'tiers';
  tier jsonb;
  cutoff numeric;
  grid jsonb;
  -- What is to be merged goes to another server only afterwards.
  merged_until numeric := 'infinity'::numeric;
BEGIN
  FOR place IN 0..jsonb_array_length(tiers) - 1 LOOP
    tier := tiers->place;
    -- With the tier's `after` as the policy's only limit, the cutoff is that of the tier.
    managed.policy := jsonb_set(
      managed.policy - '{keepPartitions,maxBytes}'::text[] || '{"overrides": {}}',
      '{keep}', tier->'after');
    cutoff := (pgpartition.retention_of(managed, level, levels, now)).cutoff;
    CONTINUE WHEN cutoff IS NULL;
    IF tier ? 'interval' THEN
      grid := coalesce(
        tier#>'{interval,duration}' || jsonb_build_object('zone', CASE
          WHEN pgpartition.holds_wall_clock(level.key_type) THEN 'UTC'
          ELSE pgpartition.zone_of(managed)
        END),
        jsonb_build_object(
          'type', level.key_type, 'width', (tier#>>'{interval,distance}')::numeric))
        || pgpartition.grid_origin(level.layout);
      merged_until := (pgpartition.cell_at(grid, cutoff)).low;
      RETURN QUERY
        SELECT relation
        FROM (
          SELECT child.*, lag(low) OVER by_key AS low_before, lag(high) OVER by_key AS high_before
          FROM unnest(pgpartition.attached(level)) child
          WHERE high <= merged_until AND pgpartition.is_finite(low)
            AND relation NOT IN (SELECT ftrelid FROM pg_foreign_table)
          WINDOW by_key AS (ORDER BY low)
        ) neighbours
        WHERE CASE WHEN high_before = low
          THEN high <= (pgpartition.cell_at(grid, low_before)).high END;
    END IF;
    RETURN QUERY
      SELECT leaf
      FROM unnest(pgpartition.attached(level)) child, pgpartition.leaves_of(child.relation) leaf
      JOIN pg_class ON oid = leaf,
        LATERAL (
          SELECT jsonb_build_object('tablespace', spcname, 'accessMethod', amname)
          FROM pg_tablespace, pg_am
          WHERE pg_am.oid = relam AND pg_tablespace.oid = coalesce(
            nullif(reltablespace, 0),
            (SELECT dattablespace FROM pg_database WHERE datname = current_database()))
        ) actual (stored)
      WHERE child.high <= cutoff
        AND (tier ? 'server' AND child.high <= merged_until
          OR EXISTS (
            SELECT FROM jsonb_each(stored)
            WHERE tier ? key
              AND NOT EXISTS (
                SELECT FROM generate_series(place, jsonb_array_length(tiers)) later
                WHERE tiers->later->key = value))
          OR reltuples > 0 AND EXISTS (
            SELECT FROM jsonb_array_elements_text(tier->'minMax') ranged
            WHERE pgpartition.fit_name('pgpartition_range_' || ranged) NOT IN (
              SELECT conname FROM pg_constraint WHERE conrelid = leaf)));
  END LOOP;
END $$;
