-- A pass over the rollups of a table: it collects what has changed, and refreshes those buckets.

CREATE OR REPLACE FUNCTION pgpartition.mark_dirty(source_id integer, keys nummultirange)
RETURNS void
LANGUAGE sql AS $$
  SELECT pgpartition.add_range(context.id, 'dirty', pgpartition.whole_buckets(context, keys))
  FROM pgpartition.active_rollups(source_id) context
  WHERE keys <> '{}'
$$;

-- Comes before any work on a table's rollups, and shuts out all other such work.
CREATE OR REPLACE FUNCTION pgpartition.open_rollups(
  managed pgpartition.managed_table, to_collect boolean DEFAULT false)
RETURNS pgpartition.source_watch
LANGUAGE plpgsql
\i exact-text.sql
AS $$
DECLARE
  root regclass := pgpartition.relation_of(managed);
  levels pgpartition.keeper_level[];
  watch pgpartition.source_watch;
BEGIN
  PERFORM FROM pgpartition.rollup WHERE table_id = managed.id ORDER BY id FOR UPDATE;
  PERFORM pgpartition.follow_renames(relation, root)
  FROM pgpartition.held_shape
  WHERE (table_oid, own_oid) = (root::oid, relation::oid)
    AND EXISTS (SELECT FROM pgpartition.maybe_renamed(root, relation));

  PERFORM pgpartition.note_shard_states(root) WHERE to_collect AND pgpartition.is_distributed(root);
  levels := pgpartition.levels_of(managed);
  watch := pgpartition.update_watch(managed, pgpartition.time_level(levels));
  PERFORM pgpartition.prepare_rollup(rollup)
  FROM pgpartition.rollup
  WHERE table_id = managed.id AND holder IS NOT NULL;
  PERFORM pgpartition.follow_leaves(managed, levels, watch, to_collect);
  RETURN watch;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.has_current_rows(
  watch pgpartition.source_watch, root regclass)
RETURNS boolean
LANGUAGE sql AS $$
  SELECT pgpartition.find_key(
    watch.key_sql, watch.key_type, root::text, pgpartition.current_keys(watch), '') IS NOT NULL
  WHERE watch.radius IS NOT NULL
$$;

-- A current row that was written before this transaction began belongs to one with a lower id.
CREATE OR REPLACE FUNCTION pgpartition.advance_watermark(source_id integer) RETURNS void
LANGUAGE sql AS $$
  UPDATE pgpartition.source_watch
  SET watermark = CASE
      WHEN oldest >= own THEN now()
      WHEN oldest >= next_after THEN next_watermark
      ELSE watermark
    END,
    -- After a restore, an id that was noted may be ahead of all that this server has given out.
    (next_watermark, next_after) = (
      SELECT next_watermark, next_after WHERE next_after > oldest AND next_after < own
      UNION ALL
      SELECT now(), own
      LIMIT 1)
  FROM pg_current_xact_id() own, pg_snapshot_xmin(pg_current_snapshot()) oldest
  WHERE table_id = source_id
$$;

-- An aggregate that cannot be merged may be changed by an update which the remaining rows hide.
CREATE OR REPLACE FUNCTION pgpartition.doubt_sealed_changes(source_id integer) RETURNS void
LANGUAGE sql AS $$
  SELECT pgpartition.note_doubt(
    context.id, 'late rows',
    sealed.buckets * pgpartition.whole_buckets(context, (
      SELECT coalesce(range_agg(logged), '{}')
      FROM pgpartition.source_write written
      JOIN pgpartition.source_leaf leaf
        ON (leaf.table_id, leaf.relation) = (written.table_id, written.leaf),
        pgpartition.keys_written(written) logged
      WHERE written.table_id = source_id
        AND event = 'UPDATE'
        AND sealed.scope IN ('', leaf.scope))))
  FROM pgpartition.active_rollups(source_id) context
  JOIN pgpartition.rollup_range sealed ON (rollup_id, kind) = (context.id, 'sealed')
  WHERE EXISTS (
    SELECT FROM jsonb_array_elements(context.spec->'aggregates') total
    WHERE coalesce(total->>'merge', 'none') = 'none')
$$;

CREATE OR REPLACE FUNCTION pgpartition.collect_writes() RETURNS void
LANGUAGE plpgsql
\i exact-text.sql
AS $$
DECLARE
  managed pgpartition.managed_table := pgpartition.step_table();
  watch pgpartition.source_watch := pgpartition.open_rollups(managed, to_collect => true);
  written nummultirange;
BEGIN
  PERFORM pgpartition.doubt_sealed_changes(managed.id);
  -- The watermark moves first, so that all rows below it are there to be found.
  PERFORM pgpartition.advance_watermark(managed.id);
  WITH collected AS (
    DELETE FROM pgpartition.source_write logged WHERE table_id = managed.id RETURNING logged)
  SELECT coalesce(range_agg(keys), '{}') INTO written
  FROM (SELECT DISTINCT logged FROM collected) entries, pgpartition.keys_written(logged) keys;
  -- The next write of this transaction is news again.
  PERFORM set_config('pgpartition.noted', '', true);
  IF pgpartition.has_current_rows(watch, pgpartition.relation_of(managed)) THEN
    written := written + pgpartition.current_keys(watch);
  END IF;
  PERFORM pgpartition.mark_dirty(managed.id, written);

  PERFORM pgpartition.let_go(managed.id, array_agg((actual).relation))
  FROM pgpartition.survey_leaves(managed, pgpartition.levels_of(managed))
  WHERE is_for_good AND NOT (actual).has_left
  HAVING count(*) > 0;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.has_dirty_buckets(source_id integer) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT EXISTS (
    SELECT FROM pgpartition.rollup
    JOIN pgpartition.rollup_range ON rollup_id = id
    WHERE table_id = source_id AND holder IS NOT NULL AND kind IN ('dirty', 'unseen', 'released'))
$$;

-- Refreshes dirty buckets for a second or so, or all those of `member`.
CREATE OR REPLACE FUNCTION pgpartition.refresh_rollups(member regclass DEFAULT NULL) RETURNS void
LANGUAGE plpgsql
\i exact-text.sql
AS $$
DECLARE
  managed pgpartition.managed_table := pgpartition.step_table();
  context pgpartition.rollup_context;
  within nummultirange;
  deadline timestamptz;
BEGIN
  IF NOT pgpartition.has_dirty_buckets(managed.id) THEN
    RETURN;
  END IF;
  PERFORM pgpartition.open_rollups(managed);
  SELECT coalesce(range_agg(own), pgpartition.usable_keys()) INTO within
  FROM pgpartition.source_leaf, unnest(keys) own
  WHERE table_id = managed.id AND relation IN (SELECT pgpartition.family(member));
  deadline := CASE WHEN member IS NULL THEN clock_timestamp() + '1 second' ELSE 'infinity' END;

  FOR context IN SELECT * FROM pgpartition.active_rollups(managed.id) LOOP
    PERFORM pgpartition.update_buckets(
      context,
      pgpartition.range_of(context.id, 'dirty') * pgpartition.whole_buckets(context, within),
      'refresh', deadline => deadline);
  END LOOP;

  -- Each leaf that has been read is locked, so one that was truncated first shows now.
  IF EXISTS (
    SELECT FROM pgpartition.source_leaf
    WHERE table_id = managed.id
      AND NOT has_left
      AND file IS DISTINCT FROM pg_relation_filenode(relation))
  THEN
    RAISE 'a partition of % has changed meanwhile', pgpartition.relation_of(managed)
      USING ERRCODE = :'stale_plan', HINT = 'Run the command again.';
  END IF;
END $$;

-- Comes before the detach of a partition, which stays if it cannot be rolled up.
CREATE OR REPLACE FUNCTION pgpartition.roll_up_partition(member regclass) RETURNS void
LANGUAGE sql AS $$
  SELECT pgpartition.collect_writes();
  SELECT pgpartition.refresh_rollups(member)
$$;

-- What a pass has to do: the leaves that get triggers or lose them, and whether rows have changed.
CREATE OR REPLACE FUNCTION pgpartition.rollup_work(
  source_id integer, OUT to_watch regclass[], OUT to_unwatch regclass[], OUT is_behind boolean)
LANGUAGE plpgsql
\i exact-text.sql
AS $$
DECLARE
  managed pgpartition.managed_table := (
    SELECT known FROM pgpartition.managed_table known WHERE id = source_id);
  watch pgpartition.source_watch := (
    SELECT known FROM pgpartition.source_watch known WHERE table_id = source_id);
  levels pgpartition.keeper_level[];
  wanted regclass[];
BEGIN
  is_behind := false;
  IF pgpartition.has_rollup(source_id) THEN
    levels := pgpartition.levels_of(managed);
    PERFORM pgpartition.note_shard_states((levels[1]).relation)
    WHERE pgpartition.is_distributed((levels[1]).relation);
    SELECT
      array_agg((actual).relation ORDER BY (actual).keys) FILTER (
        WHERE is_attached AND (actual).triggers IS NULL),
      -- What a rewrite has replaced goes with its triggers.
      array_agg((actual).relation) FILTER (WHERE is_attached OR NOT (actual).has_left) || ARRAY(
        SELECT pgpartition.family(relation) FROM pgpartition.kept_table
        UNION
        SELECT pgpartition.family(unnest(sources)) FROM pgpartition.rewrite),
      bool_or(
        pgpartition.has_changed_unseen(actual, known)
        OR (actual).has_left <> is_for_good AND (is_for_good OR is_attached)) IS TRUE
    INTO to_watch, wanted, is_behind
    FROM pgpartition.survey_leaves(managed, levels);

    is_behind := CASE
      WHEN is_behind
        OR pgpartition.has_dirty_buckets(source_id)
        OR watch.key_sql IS DISTINCT FROM pgpartition.key_of_level(pgpartition.time_level(levels))
        OR EXISTS (
          SELECT FROM pgpartition.source_write WHERE table_id = source_id
          UNION ALL
          SELECT FROM pgpartition.rollup
          WHERE table_id = source_id
            AND holder IS NOT NULL
            AND (basis IS NULL OR pgpartition.target_of(rollup) IS DISTINCT FROM target))
        THEN true
      ELSE pgpartition.has_current_rows(watch, pgpartition.relation_of(managed)) IS TRUE
    END;
  END IF;
  to_watch := coalesce(to_watch, '{}');
  to_unwatch := ARRAY(
    SELECT leaf
    FROM pgpartition.watched_tables(source_id) leaf
    JOIN pg_class ON oid = leaf AND pg_has_role(relowner, 'USAGE')
    WHERE array_position(wanted, leaf) IS NULL
    ORDER BY 1);
END $$;

-- What takes time before a leaf gets its triggers.
CREATE OR REPLACE FUNCTION pgpartition.prepare_watch(leaf regclass) RETURNS void
LANGUAGE plpgsql
\i exact-text.sql
AS $$
DECLARE
  managed pgpartition.managed_table := pgpartition.step_table();
BEGIN
  PERFORM pgpartition.update_watch(managed, level)
  FROM unnest(pgpartition.outline_of(
    managed, (SELECT inhparent FROM pg_inherits WHERE inhrelid = leaf))) level
  WHERE NOT pgpartition.is_integer(key_type)
  LIMIT 1;
  -- Queries pass a session that waits for this mode, so here it can outwait a vacuum.
  PERFORM pgpartition.lock_unless_foreign(leaf, 'SHARE UPDATE EXCLUSIVE');
END $$;
