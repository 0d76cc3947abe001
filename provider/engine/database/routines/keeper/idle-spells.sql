-- A plan that finds nothing to do stays true until what it was made from changes, or the clock
-- passes a bound. So a table is observed before it is planned, and if the plan is empty, later
-- passes only compare. No rule is restated here: this is a digest of the rules' inputs.

-- All that a plan reads, but for the clock and for what partitions inherit. NULL if that cannot be
-- told cheaply, or if there is work in any case. `probes` say which keys and sizes to look at.
CREATE OR REPLACE FUNCTION pgpartition.upkeep_state(managed pgpartition.managed_table, probes jsonb)
RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
  root regclass := pgpartition.relation_of(managed);
  members oid[];
  defaults oid[];
  parts text[];
BEGIN
  WITH RECURSIVE family (relation, link, version, branches) AS (
    SELECT relation::oid, NULL::xid, (SELECT xmin FROM pg_class WHERE oid = relation), true
    FROM (
      SELECT root
      UNION ALL SELECT relation FROM pgpartition.expired_partition WHERE table_id = managed.id
      UNION ALL SELECT relation FROM pgpartition.kept_table WHERE table_id = managed.id
      UNION ALL SELECT target FROM pgpartition.rollup WHERE table_id = managed.id
    ) tops (relation)
    UNION ALL
    SELECT inhrelid, link_xmin, class_xmin, relkind = 'p'
    FROM family,
      LATERAL (
        SELECT inhrelid, xmin AS link_xmin FROM pg_inherits WHERE inhparent = relation OFFSET 0
      ) below,
      LATERAL (SELECT xmin AS class_xmin, relkind FROM pg_class WHERE oid = inhrelid OFFSET 0) child
    WHERE branches)
  SELECT
    array_agg(relation),
    array_agg((SELECT nullif(partdefid, 0) FROM pg_partitioned_table WHERE partrelid = relation))
      FILTER (WHERE branches),
    ARRAY[sum(hash_record_extended(ROW(relation, link, version), 0))::text]
  INTO members, defaults, parts
  FROM family;

  IF managed.cutoffs_owed
    OR pgpartition.is_distributed(root)
    OR EXISTS (
      SELECT FROM pgpartition.rewrite WHERE table_id = managed.id
      UNION ALL SELECT FROM pgpartition.conversion WHERE table_id = managed.id
      UNION ALL SELECT FROM pgpartition.move WHERE table_id = managed.id
      UNION ALL SELECT FROM pgpartition.source_write WHERE table_id = managed.id
      UNION ALL
      SELECT FROM unnest(defaults) leaf
      WHERE CASE WHEN pg_relation_size(leaf) > 0 THEN pgpartition.has_rows(leaf) END)
  THEN
    RETURN NULL;
  END IF;

  managed.maintained_at := NULL;
  managed.analyzed_at := NULL;
  managed.clock_seen := NULL;
  managed.clock_stride := 0;
  parts := parts || managed::text || ARRAY(
    SELECT xmin::text FROM pg_attribute WHERE attrelid = root AND attnum > 0
    UNION ALL SELECT xmin::text FROM pgpartition.level WHERE table_id = managed.id
    UNION ALL SELECT xmin::text FROM pgpartition.expired_partition WHERE table_id = managed.id
    UNION ALL SELECT xmin::text FROM pgpartition.kept_table WHERE table_id = managed.id
    UNION ALL SELECT xmin::text FROM pgpartition.restored_range WHERE table_id = managed.id
    UNION ALL SELECT xmin::text FROM pgpartition.remote_table WHERE table_id = managed.id
    UNION ALL SELECT xmin::text FROM pgpartition.rollup WHERE table_id = managed.id);

  IF EXISTS (SELECT FROM pgpartition.source_watch WHERE table_id = managed.id) THEN
    IF pgpartition.may_be_behind(managed.id, root) THEN
      RETURN NULL;
    END IF;
    parts := parts || (
      SELECT sum(hash_record_extended(ROW(oid, xmin), 0))::text
      FROM pg_trigger
      WHERE tgrelid = ANY (members));
  END IF;
  -- An empty partition gets no check of its range.
  IF managed.policy @? '$.tiers[*].minMax[0]' THEN
    parts := parts
      || ARRAY(SELECT member::text FROM unnest(members) member
               WHERE pg_stat_get_live_tuples(member) > 0);
  END IF;
  parts := parts || ARRAY(
    SELECT CASE
      WHEN probe ? 'sizes' THEN pgpartition.size_state(probe)
      ELSE pgpartition.key_state(root, probe)
    END
    FROM jsonb_array_elements(probes) probe);
  RETURN md5(parts::text);
END $$;

-- Whether a table's rollups may have rows to count that no trigger has logged.
CREATE OR REPLACE FUNCTION pgpartition.may_be_behind(source_id integer, root regclass)
RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  watch pgpartition.source_watch := (
    SELECT known FROM pgpartition.source_watch known WHERE table_id = source_id);
  current_keys nummultirange := pgpartition.current_keys(watch);
BEGIN
  IF pgpartition.has_dirty_buckets(source_id) THEN
    RETURN true;
  ELSIF NOT EXISTS (
    SELECT FROM pgpartition.source_leaf
    WHERE table_id = source_id
      AND CASE WHEN keys && current_keys THEN pgpartition.may_have_rows(relation) END)
  THEN
    RETURN false;
  END IF;
  RETURN pgpartition.has_current_rows(watch, root) IS TRUE;
END $$;

-- What the rules make of the clock for these levels. While that is the same, so is a plan.
CREATE OR REPLACE FUNCTION pgpartition.clock_readings(
  managed pgpartition.managed_table, levels pgpartition.keeper_level[], moment timestamptz)
RETURNS text[]
LANGUAGE plpgsql AS $$
DECLARE
  now numeric := pgpartition.key_of(moment AT TIME ZONE 'UTC');
  zone text := pgpartition.zone_of(managed);
  level pgpartition.keeper_level;
  keys numeric[];
  readings text[] := ARRAY[]::text[];
BEGIN
  FOREACH level IN ARRAY levels LOOP
    CONTINUE WHEN level.key_type IS NULL;
    readings := readings
      || pgpartition.is_past(level, now)::text
      || pgpartition.holds_of(managed, level, now, zone)::text;
    CONTINUE WHEN pgpartition.is_integer(level.key_type);
    IF level.layout IS NOT NULL THEN
      readings := readings || (pgpartition.look_ahead(managed, level, now)).horizon::text;
    END IF;
    keys := ARRAY(
      SELECT unnest(ARRAY[key, pgpartition.to_whole_buckets(managed.id, level.key_type, key)])
      FROM (
        SELECT pgpartition.key_at(now, level.key_type, zone)
        UNION ALL
        SELECT pgpartition.age_cutoff(level.key_type, keep, NULL, now, zone)
        FROM jsonb_array_elements(
          jsonb_path_query_array(managed.policy, '$.tiers[*].after')
            || coalesce(pgpartition.keep_for(managed.policy, level.labels), '[]')) keep
        WHERE keep->>'type' = 'time') moving (key));
    readings := readings || ARRAY(
      SELECT (count(*) FILTER (WHERE low <= key) + count(*) FILTER (WHERE high <= key))::text
      FROM unnest(keys) WITH ORDINALITY listed (key, place), unnest(level.ranges)
      GROUP BY place
      ORDER BY place);
  END LOOP;
  RETURN readings;
END $$;

-- When something may next fall due by the clock alone: to the minute, and a day ahead at most.
CREATE OR REPLACE FUNCTION pgpartition.next_due(
  managed pgpartition.managed_table, levels pgpartition.keeper_level[], moment timestamptz)
RETURNS timestamptz
LANGUAGE plpgsql AS $$
DECLARE
  readings text[] := pgpartition.clock_readings(managed, levels, moment);
  reached timestamptz := moment;
  stride interval := interval '24 hours';
  last_moment timestamptz := (
    SELECT least(moment + stride, min(wait_ends))
    FROM (
      SELECT unnest(
        ARRAY[pgpartition.held_until(managed, held), pgpartition.drop_time(managed, held)])
      FROM pgpartition.expired_partition held
      WHERE table_id = managed.id
      UNION ALL
      SELECT pgpartition.kept_until(managed, kept)
      FROM pgpartition.kept_table kept
      WHERE table_id = managed.id) waits (wait_ends)
    WHERE wait_ends > moment);
BEGIN
  WHILE stride >= '45 seconds' AND reached < last_moment LOOP
    IF readings = pgpartition.clock_readings(managed, levels, reached + stride) THEN
      reached := reached + stride;
    END IF;
    stride := stride / 2;
  END LOOP;
  RETURN least(reached, last_moment);
END $$;

-- A row for idle_spell, to be stored if the plan that follows is empty. NULL if there can be none.
CREATE OR REPLACE FUNCTION pgpartition.observe(
  managed pgpartition.managed_table, moment timestamptz)
RETURNS jsonb
LANGUAGE plpgsql
\i plain-settings.sql
SET jit = off
SET lock_timeout = '100ms'
SET plan_cache_mode = force_generic_plan
AS $$
DECLARE
  instant timestamptz := coalesce(moment, clock_timestamp());
  now numeric := pgpartition.key_of(instant AT TIME ZONE 'UTC');
  levels pgpartition.keeper_level[];
  spell pgpartition.idle_spell;
BEGIN
  IF pgpartition.upkeep_state(managed, '[]') IS NULL THEN
    RETURN NULL;
  END IF;
  levels := pgpartition.levels_of(managed);
  PERFORM pgpartition.read_keys_once(true);
  spell.probes := to_jsonb(ARRAY(
    SELECT pgpartition.key_probe(managed, level, now)
    FROM unnest(levels) level
    WHERE pgpartition.is_integer(key_type)
    UNION ALL
    SELECT pgpartition.size_probes(managed, levels, now)));
  spell.table_id := managed.id;
  spell.state := pgpartition.upkeep_state(managed, spell.probes);
  spell.lasts := tstzrange(instant, pgpartition.next_due(managed, levels, instant));
  -- This releases the table's locks, which over thousands of tables would fill the lock table.
  RAISE SQLSTATE :'release_locks';
EXCEPTION
  WHEN SQLSTATE :'release_locks' THEN
    RETURN CASE WHEN spell.state IS NOT NULL THEN to_jsonb(spell) END;
  WHEN OTHERS THEN
    -- The planner finds out what is wrong.
    RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.note_idle(observed jsonb, by_client boolean) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lock_timeout = '100ms' AS $$
BEGIN
  INSERT INTO pgpartition.idle_spell
  SELECT table_id, by_client, lasts, probes, state
  FROM jsonb_populate_recordset(NULL::pgpartition.idle_spell, observed)
  ON CONFLICT (table_id) DO UPDATE
  SET (is_clients, lasts, probes, state)
    = (excluded.is_clients, excluded.lasts, excluded.probes, excluded.state);
EXCEPTION WHEN lock_not_available OR deadlock_detected OR foreign_key_violation THEN
  -- Another run has the table, and the next pass plans it.
  NULL;
END $$;

-- Of these tables, those whose last plan was empty and still holds.
CREATE OR REPLACE FUNCTION pgpartition.still_idle(
  ids integer[], moment timestamptz, for_client boolean)
RETURNS integer[]
LANGUAGE plpgsql
\i plain-settings.sql
SET plan_cache_mode = force_generic_plan
AS $$
DECLARE
  known record;
  state text;
  idle_ids integer[] := ARRAY[]::integer[];
BEGIN
  FOR known IN
    SELECT managed, spell.probes, spell.state
    FROM pgpartition.idle_spell spell
    JOIN pgpartition.managed_table managed ON managed.id = spell.table_id
    WHERE table_id = ANY (ids) AND lasts @> moment AND (is_clients OR NOT for_client)
  LOOP
    BEGIN
      state := pgpartition.upkeep_state(known.managed, known.probes);
      RAISE SQLSTATE :'release_locks';
    EXCEPTION
      WHEN SQLSTATE :'release_locks' THEN
        IF state = known.state THEN
          idle_ids := idle_ids || (known.managed).id;
        END IF;
      WHEN OTHERS THEN
        NULL;
    END;
  END LOOP;
  RETURN idle_ids;
END $$;
