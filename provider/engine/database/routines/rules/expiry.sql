-- What expires: what a policy means for one level.

CREATE OR REPLACE FUNCTION pgpartition.is_expired(
  span numrange, cutoff numeric, holds nummultirange)
RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$ SELECT coalesce(upper(span) <= cutoff, false) AND NOT span && holds $$;

-- The column that a policy measures: that of the highest level of the kind that `keep` has.
CREATE OR REPLACE FUNCTION pgpartition.retained_column(
  managed pgpartition.managed_table, level pgpartition.keeper_level,
  levels pgpartition.keeper_level[])
RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  kind text := managed.policy#>>'{keep,type}';
  layout jsonb;
BEGIN
  FOREACH layout IN ARRAY pgpartition.layouts_of(managed) LOOP
    CONTINUE WHEN layout->>'type' NOT IN ('time', 'integer') OR layout->>'type' <> kind;
    EXIT WHEN layout ? 'expression';
    IF layout->>'column' = level.key_column
      OR pgpartition.has_column(level.relation, layout->>'column')
    THEN
      RETURN layout->>'column';
    END IF;
  END LOOP;
  RETURN (
    SELECT key_column
    FROM unnest(levels || level)
    WHERE key_type IS NOT NULL
      AND (kind IS NULL OR pgpartition.is_integer(key_type) = (kind = 'integer'))
    ORDER BY depth
    LIMIT 1);
END $$;

-- The policy's holds, and the ranges that `pgpartition restore` has brought back.
CREATE OR REPLACE FUNCTION pgpartition.holds_of(
  managed pgpartition.managed_table, level pgpartition.keeper_level, now numeric, zone text)
RETURNS nummultirange
LANGUAGE plpgsql AS $$
DECLARE
  holds nummultirange := nummultirange();
  hold jsonb;
  restored pgpartition.restored_range;
BEGIN
  FOR place IN 0..coalesce(jsonb_array_length(managed.policy->'holds'), 0) - 1 LOOP
    hold := managed.policy->'holds'->place;
    holds := holds + nummultirange(numrange(
      pgpartition.key_of_moment(hold->>'from', level.key_type, zone),
      pgpartition.key_of_moment(hold->>'to', level.key_type, zone)));
  END LOOP;
  FOR restored IN SELECT * FROM pgpartition.restored_range WHERE table_id = managed.id LOOP
    IF pgpartition.key_of(restored.kept_until AT TIME ZONE 'UTC') > now
      AND level.relation IN (SELECT pg_partition_ancestors(restored.parent))
    THEN
      holds := holds + nummultirange(numrange(restored.low, restored.high));
    END IF;
  END LOOP;
  RETURN holds;
END $$;

-- A list partition's declared name, which comes second, counts before the name of its table.
CREATE OR REPLACE FUNCTION pgpartition.keep_for(policy jsonb, labels text[]) RETURNS jsonb
LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  IF labels = '{}' THEN
    RETURN policy->'keep';
  END IF;
  RETURN coalesce(
    (SELECT policy->'overrides'->label
     FROM unnest(labels) WITH ORDINALITY named (label, place)
     WHERE policy->'overrides' ? label
     ORDER BY (place + 1) / 2, place DESC
     LIMIT 1),
    policy->'keep');
END $$;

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
      WHERE state = 'detached'
        AND (level.key_expression IS NOT NULL OR pgpartition.has_column(relation, level.key_column))
        AND coalesce(
          high <= keys[1],
          relation IN (SELECT relation FROM pgpartition.expired_partition WHERE jumped)));
    lower_keys := pgpartition.highest_keys(level);
    keys := lower_keys[cardinality(lower_keys) + cardinality(keys) - 199:] || keys;
  END IF;
  RETURN keys;
END $$;

-- The key that a policy's limits are counted back from.
CREATE OR REPLACE FUNCTION pgpartition.present_key(
  level pgpartition.keeper_level, keep jsonb, now numeric, zone text)
RETURNS numeric
LANGUAGE plpgsql AS $$
BEGIN
  IF NOT pgpartition.is_integer(level.key_type) THEN
    RETURN pgpartition.key_at(now, level.key_type, zone);
  END IF;
  RETURN pgpartition.highest_trusted_key(
    pgpartition.keys_for_retention(level),
    least((keep->>'distance')::numeric, 1e30, pgpartition.last_width(level)));
END $$;

-- Keys below this are older than `keep`.
CREATE OR REPLACE FUNCTION pgpartition.age_cutoff(
  key_type text, keep jsonb, present numeric, now numeric, zone text)
RETURNS numeric
LANGUAGE plpgsql AS $$
DECLARE
  earlier numeric;
BEGIN
  IF keep IS NULL OR pgpartition.is_integer(key_type) THEN
    RETURN present - (keep->>'distance')::numeric;
  END IF;
  earlier := pgpartition.shift(now, keep->'duration', -1, zone);
  RETURN pgpartition.key_at(earlier, key_type, zone);
END $$;

-- Where the oldest of so many partitions begins, counted back from the one that has `present`.
CREATE OR REPLACE FUNCTION pgpartition.count_cutoff(
  level pgpartition.keeper_level, kept integer, present numeric)
RETURNS numeric
LANGUAGE sql IMMUTABLE AS $$
  SELECT CASE WHEN pgpartition.is_finite(low) THEN low END
  FROM unnest(level.ranges)
  WHERE state <> 'gone' AND low <= present
  ORDER BY low DESC
  OFFSET kept - 1
  LIMIT 1
$$;

-- The narrowest ranges of a column, over all levels, that maxSize counts.
CREATE OR REPLACE FUNCTION pgpartition.ranges_sized(
  levels pgpartition.keeper_level[], key_name name)
RETURNS SETOF pgpartition.key_range
LANGUAGE sql AS $$
  SELECT counted.*
  FROM unnest(levels) level, unnest(level.ranges) counted
  WHERE level.key_column = key_name
    AND counted.state <> 'gone'
    AND counted.relation NOT IN (
      SELECT pg_partition_ancestors(below.relation)
      FROM unnest(levels) below
      WHERE below.key_column = key_name)
$$;

-- Counted from the newest keys down, over all levels: the first range that does not fit expires.
CREATE OR REPLACE FUNCTION pgpartition.size_cutoff(
  levels pgpartition.keeper_level[], key_name name, max_bytes numeric)
RETURNS numeric
LANGUAGE plpgsql AS $$
BEGIN
  RETURN (
    SELECT max(high)
    FROM (
      SELECT high, sum(pgpartition.total_bytes(relation)) OVER (ORDER BY high DESC) AS bytes
      FROM pgpartition.ranges_sized(levels, key_name)
    ) running
    WHERE bytes > max_bytes);
END $$;

-- The partitions of a rollup's bucket expire together.
CREATE OR REPLACE FUNCTION pgpartition.to_whole_buckets(
  managed_id integer, key_type text, cutoff numeric)
RETURNS numeric
LANGUAGE plpgsql AS $$
DECLARE
  rollup_row pgpartition.rollup;
  lowest numeric := cutoff;
BEGIN
  FOR rollup_row IN
    SELECT * FROM pgpartition.rollup WHERE table_id = managed_id AND holder IS NOT NULL
  LOOP
    EXIT WHEN pgpartition.is_finite(cutoff) IS NOT TRUE;
    lowest := least(
      lowest, (pgpartition.cell_at(pgpartition.rollup_grid(rollup_row, key_type), cutoff)).low);
  END LOOP;
  RETURN lowest;
END $$;

-- Keys below `cutoff` are past retention, but for those in `holds`. Of the limits, the strictest
-- wins, and none reaches the partition that takes the writes. `levels` are all of the table's.
-- `kept_for` is NULL if the policy does not measure this level, and `newest` if it has no key to
-- go by.
CREATE OR REPLACE FUNCTION pgpartition.retention_of(
  managed pgpartition.managed_table, level pgpartition.keeper_level,
  levels pgpartition.keeper_level[], now numeric,
  OUT cutoff numeric, OUT holds nummultirange, OUT kept_for jsonb, OUT newest numeric)
LANGUAGE plpgsql AS $$
DECLARE
  policy jsonb := managed.policy;
  zone text := pgpartition.zone_of(managed);
  keep jsonb;
BEGIN
  holds := '{}';
  IF policy IS NULL
    OR pgpartition.retained_column(managed, level, levels) IS DISTINCT FROM level.key_column
  THEN
    RETURN;
  END IF;
  -- Retention rests while the table is being copied.
  PERFORM FROM pgpartition.conversion WHERE table_id = managed.id AND phase <> 'keeping';
  IF FOUND THEN
    RETURN;
  END IF;

  holds := pgpartition.holds_of(managed, level, now, zone);
  keep := pgpartition.keep_for(policy, level.labels);
  kept_for := coalesce(keep, '{}');
  newest := pgpartition.present_key(level, keep, now, zone);
  cutoff := pgpartition.age_cutoff(level.key_type, keep, newest, now, zone);
  -- Counted in each month, days would expire from the middle of the months that are kept.
  IF policy ? 'keepPartitions' AND NOT level.reach ? level.key_column THEN
    cutoff := greatest(
      cutoff, pgpartition.count_cutoff(level, (policy->>'keepPartitions')::integer, newest));
  END IF;
  IF policy ? 'maxBytes' THEN
    cutoff := greatest(
      cutoff,
      managed.size_cutoff,
      pgpartition.size_cutoff(levels, level.key_column, (policy->>'maxBytes')::numeric));
  END IF;
  cutoff := CASE WHEN cutoff <= newest THEN cutoff WHEN cutoff > newest THEN newest END;
  cutoff := pgpartition.to_whole_buckets(managed.id, level.key_type, cutoff);
END $$;

-- Whether retention_of has to be given each range of a level, and not just a summary of them.
CREATE OR REPLACE FUNCTION pgpartition.needs_each_range(policy jsonb) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
  SELECT policy#>>'{keep,type}' IS DISTINCT FROM 'time' OR policy ?| '{keepPartitions,maxBytes}'
$$;

-- Whether a level lies within a partition that is itself past retention.
CREATE OR REPLACE FUNCTION pgpartition.leaves_whole(
  managed pgpartition.managed_table, level pgpartition.keeper_level,
  levels pgpartition.keeper_level[], now numeric)
RETURNS boolean
LANGUAGE sql AS $$
  SELECT level.reach <> '{}' AND EXISTS (
    SELECT
    FROM unnest(levels) above,
      unnest(above.ranges) enclosing,
      pgpartition.retention_of(managed, above, levels, now) kept
    WHERE above.depth < level.depth
      AND enclosing.relation IN (SELECT pg_partition_ancestors(level.relation))
      AND pgpartition.is_expired(numrange(enclosing.low, enclosing.high), kept.cutoff, kept.holds))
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
    SELECT coalesce(
      bool_and(pgpartition.is_expired(
        pgpartition.span_of(level.key_type, held.bound), kept.cutoff, kept.holds)),
      false)
    FROM (SELECT *
          FROM unnest(levels) candidate
          WHERE candidate.key_type IS NOT NULL
            AND CASE
              WHEN own.relation IS NOT NULL THEN candidate.relation = own.relation
              ELSE candidate.key_column = coalesce(held.key_column, candidate.key_column)
                AND NOT candidate.reach ? candidate.key_column
                AND (candidate.key_type = held.key_type
                  OR pgpartition.is_integer(candidate.key_type)
                    AND pgpartition.is_integer(held.key_type))
            END
          -- Keeps the filter ahead of retention_of, which is only for the levels that pass it.
          OFFSET 0) level,
      pgpartition.retention_of(managed, level, levels, pgpartition.clock_key()) kept);
END $$;
