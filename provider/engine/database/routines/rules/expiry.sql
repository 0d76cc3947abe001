-- The narrowest ranges of a column, over all levels, that maxSize counts.
CREATE OR REPLACE FUNCTION pgpartition.ranges_sized(levels pgpartition.keeper_level[], key_name name)
RETURNS SETOF pgpartition.key_range
LANGUAGE sql AS $$
  SELECT counted.*
    FROM unnest(levels) level, unnest(level.ranges) counted
   WHERE level.key_column = key_name AND counted.state <> 'gone'
     AND counted.relation NOT IN (
       SELECT pg_partition_ancestors(below.relation)
         FROM unnest(levels) below
        WHERE below.key_column = key_name)
$$;

-- In a small table, the keys that have been detached still count towards the sample. Else each
-- detach could change which keys look like strays, and so undo itself. Once far-off ids have been
-- deleted, what their jump detached may be all that there is to go by.
CREATE OR REPLACE FUNCTION pgpartition.keys_for_retention(level pgpartition.keeper_level)
RETURNS numeric[]
LANGUAGE plpgsql AS $$
DECLARE
  keys numeric[] := pgpartition.highest_keys(level);
  lower_keys numeric[];
BEGIN
  IF cardinality(keys) < 200 THEN
    level.default_partition := NULL;
    level.ranges := ARRAY(
      SELECT ROW(low, high, relation, 'attached', bound)::pgpartition.key_range
        FROM unnest(level.ranges)
       WHERE state = 'detached' AND pgpartition.has_column(relation, level.key_column)
         AND coalesce(high <= keys[1], relation IN (SELECT relation FROM pgpartition.expired_partition WHERE jumped)));
    lower_keys := pgpartition.highest_keys(level);
    keys := lower_keys[cardinality(lower_keys) + cardinality(keys) - 199:] || keys;
  END IF;
  RETURN keys;
END $$;

-- Keys below `cutoff` are past retention, but for those in `holds`. `levels` are all of the table's.
-- `kept_for` is empty if the policy does not measure this level, and `newest` if it has no key to go by.
CREATE OR REPLACE FUNCTION pgpartition.retention_of(
  m pgpartition.managed_table, lv pgpartition.keeper_level, levels pgpartition.keeper_level[], now numeric,
  OUT cutoff numeric, OUT holds nummultirange, OUT kept_for jsonb, OUT newest numeric)
LANGUAGE plpgsql AS $$
DECLARE
  zone text := pgpartition.zone_of(m);
  kind text := m.policy#>>'{keep,type}';
  keep jsonb;
  measured text;
  present numeric;
  by_count numeric;
  by_size numeric;
BEGIN
  holds := '{}';
  SELECT column_name INTO measured FROM (
      SELECT layout->>'column', layout->>'type', at FROM unnest(pgpartition.layouts_of(m)) WITH ORDINALITY declared (layout, at)
       WHERE layout->>'type' IN ('time', 'integer') AND pgpartition.has_column(lv.relation, layout->>'column')
      UNION ALL
      SELECT l.key_column, CASE WHEN pgpartition.is_integer(l.key_type) THEN 'integer' ELSE 'time' END, 4 + l.depth
        FROM unnest(levels || lv) l WHERE l.key_type IS NOT NULL
    ) candidates (column_name, type, rank) WHERE type = coalesce(kind, type) ORDER BY rank LIMIT 1;
  -- Retention rests while the table is being copied.
  IF m.policy IS NULL OR measured IS DISTINCT FROM lv.key_column
     OR EXISTS (SELECT FROM pgpartition.conversion WHERE table_id = m.id AND phase <> 'keeping') THEN
    RETURN;
  END IF;
  SELECT coalesce(range_agg(numrange(pgpartition.key_of_moment(hold->>'from', lv.key_type, zone),
                                     pgpartition.key_of_moment(hold->>'to', lv.key_type, zone))), '{}')
    INTO holds FROM jsonb_array_elements(m.policy->'holds') hold;
  SELECT holds + coalesce(range_agg(numrange(low, high)), '{}') INTO holds FROM pgpartition.restored_range
  WHERE table_id = m.id AND pgpartition.key_of(kept_until AT TIME ZONE 'UTC') > now AND lv.relation IN (SELECT pg_partition_ancestors(parent));
  -- A list partition's declared name, which comes second, counts before the name of its table.
  keep := coalesce((SELECT m.policy->'overrides'->label FROM unnest(lv.labels) WITH ORDINALITY named (label, at)
                     WHERE m.policy->'overrides' ? label ORDER BY (at + 1) / 2, at DESC LIMIT 1), m.policy->'keep');
  kept_for := coalesce(keep, '{}');
  IF pgpartition.is_integer(lv.key_type) THEN
    present := pgpartition.highest_trusted_key(pgpartition.keys_for_retention(lv), least((keep->>'distance')::numeric, 1e30, (
      SELECT r.high - r.low FROM unnest(pgpartition.attached(lv)) r
       WHERE pgpartition.is_finite(r.low) AND pgpartition.is_finite(r.high) ORDER BY r.low DESC LIMIT 1)));
    cutoff := present - (keep->>'distance')::numeric;
  ELSE
    present := pgpartition.key_at(now, lv.key_type, zone);
    IF keep IS NOT NULL THEN
      cutoff := pgpartition.key_at(pgpartition.shift(now, keep->'duration', -1, zone), lv.key_type, zone);
    END IF;
  END IF;
  -- Counted in each month, days would expire from the middle of the months that are kept.
  IF m.policy ? 'keepPartitions' AND NOT lv.reach ? lv.key_column THEN
    by_count := pgpartition.count_cutoff(lv, (m.policy->>'keepPartitions')::integer, present);
  END IF;
  IF m.policy ? 'maxBytes' THEN
    SELECT greatest(max(high), m.size_cutoff) INTO by_size FROM (
      SELECT r.high, sum(pgpartition.total_bytes(r.relation)) OVER (ORDER BY r.high DESC) AS bytes
        FROM pgpartition.ranges_sized(levels, lv.key_column) r) running
     WHERE bytes > (m.policy->>'maxBytes')::numeric;
  END IF;
  newest := present;
  cutoff := greatest(cutoff, by_count, by_size);
  cutoff := CASE WHEN cutoff <= present THEN cutoff WHEN cutoff > present THEN present END;
  -- The partitions of a rollup's bucket expire together.
  SELECT least(cutoff, min((pgpartition.cell_at(pgpartition.rollup_grid(r, lv.key_type), cutoff)).low)) INTO cutoff
  FROM pgpartition.rollup r WHERE r.table_id = m.id AND pgpartition.is_finite(cutoff);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.is_expired(span numrange, cutoff numeric, holds nummultirange) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$ SELECT coalesce(upper(span) <= cutoff, false) AND NOT span && holds $$;

-- Whether a level lies within a partition that is itself past retention.
CREATE OR REPLACE FUNCTION pgpartition.leaves_whole(
  m pgpartition.managed_table, lv pgpartition.keeper_level, levels pgpartition.keeper_level[], now numeric)
RETURNS boolean
LANGUAGE sql AS $$
  SELECT lv.reach <> '{}' AND EXISTS (
    SELECT FROM unnest(levels) above, unnest(above.ranges) r, pgpartition.retention_of(m, above, levels, now) kept
     WHERE above.depth < lv.depth AND r.relation IN (SELECT pg_partition_ancestors(lv.relation))
       AND pgpartition.is_expired(numrange(r.low, r.high), kept.cutoff, kept.holds))
$$;

-- Where the oldest of so many partitions begins, counted back from the one that has `present`.
CREATE OR REPLACE FUNCTION pgpartition.count_cutoff(
  level pgpartition.keeper_level, kept integer, present numeric)
RETURNS numeric
LANGUAGE sql IMMUTABLE AS $$
  SELECT CASE WHEN pgpartition.is_finite(low) THEN low END
    FROM unnest(level.ranges)
   WHERE state <> 'gone' AND low <= present
   ORDER BY low DESC OFFSET kept - 1 LIMIT 1
$$;

-- Whether the policy in force has given up a range. One whose level has left the table has to be
-- past retention in each level that is cut by its key now.
CREATE OR REPLACE FUNCTION pgpartition.is_past_retention(
  managed pgpartition.managed_table, held pgpartition.expired_partition)
RETURNS boolean
LANGUAGE plpgsql
\i plain-settings.sql
AS $$
DECLARE
  levels pgpartition.keeper_level[] := pgpartition.outline_of(managed, held.parent);
  own pgpartition.keeper_level := levels[cardinality(levels)];
  by_age pgpartition.managed_table := managed;
  retention record;
BEGIN
  IF own.key_type IS NOT NULL AND managed.policy#>>'{keep,type}' = 'time' THEN
    by_age.policy := managed.policy - '{keepPartitions,maxBytes}'::text[];
    retention := pgpartition.retention_of(by_age, own, levels, pgpartition.clock_key());
    IF pgpartition.is_expired(
      pgpartition.span_of(own.key_type, held.bound), retention.cutoff, retention.holds)
    THEN
      RETURN true;
    END IF;
  END IF;
  levels := pgpartition.levels_of(managed);
  RETURN (
    SELECT coalesce(bool_and(pgpartition.is_expired(
             pgpartition.span_of(level.key_type, held.bound), kept.cutoff, kept.holds)), false)
      FROM (SELECT * FROM unnest(levels) candidate
             WHERE candidate.key_type IS NOT NULL AND CASE
               WHEN own.relation IS NOT NULL THEN candidate.relation = own.relation
               ELSE candidate.key_column = coalesce(held.key_column, candidate.key_column)
                 AND NOT candidate.reach ? candidate.key_column
                 AND (candidate.key_type = held.key_type
                      OR pgpartition.is_integer(candidate.key_type)
                         AND pgpartition.is_integer(held.key_type)) END
            OFFSET 0) level,
           pgpartition.retention_of(managed, level, levels, pgpartition.clock_key()) kept);
END $$;
