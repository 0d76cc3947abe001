-- The tables that have a source's rows: its leaves, and those that are held. Rows move among them
-- with no effect on a rollup. What matters is a table that comes with rows, or goes with them.
-- OFFSET 0 keeps a look-up from becoming a join, which would scan all of a system catalog.

-- The condition of the list partitions from the top down to `level`.
CREATE OR REPLACE FUNCTION pgpartition.list_scope(level regclass) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN coalesce(
    (SELECT pg_get_partition_constraintdef(relid)
     FROM (
       SELECT
         relid, ordinality,
         bool_and(partstrat = 'l') OVER (ORDER BY ordinality DESC) AS is_listed
       FROM pg_partition_ancestors(level) WITH ORDINALITY,
         LATERAL (SELECT inhparent FROM pg_inherits WHERE inhrelid = relid OFFSET 0) link,
         LATERAL (
           SELECT partstrat FROM pg_partitioned_table WHERE partrelid = inhparent OFFSET 0) parent
     ) above
     WHERE is_listed
     ORDER BY ordinality
     LIMIT 1),
    '');
END $$;

CREATE OR REPLACE FUNCTION pgpartition.attached_leaves(levels pgpartition.keeper_level[])
RETURNS TABLE (relation regclass, keys nummultirange, scope text)
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET jit = off
SET plan_cache_mode = force_generic_plan
AS $$
#variable_conflict use_column
BEGIN
  RETURN QUERY
  WITH RECURSIVE level AS MATERIALIZED (
    SELECT relation, default_partition, ranges, pgpartition.list_scope(relation) AS scope
    FROM unnest(levels)
  ),
  own (relation, keys) AS MATERIALIZED (
    SELECT child.relation, nummultirange(numrange(low, high))
    FROM level, unnest(ranges) child
    WHERE state IN ('attached', 'detaching')
    UNION ALL
    SELECT default_partition, pgpartition.usable_keys() - range_agg(numrange(low, high))
    FROM level, unnest(ranges) child
    WHERE state = 'attached'
    GROUP BY default_partition
  ),
  member (relation, keys, scope) AS (
    SELECT (levels[1]).relation, pgpartition.usable_keys(), ''
    UNION ALL
    SELECT
      inhrelid::regclass, coalesce(member.keys * own.keys, member.keys),
      coalesce(level.scope, member.scope)
    FROM member
    CROSS JOIN LATERAL (
      SELECT inhrelid FROM pg_inherits WHERE inhparent = member.relation OFFSET 0) below
    LEFT JOIN own ON own.relation = inhrelid
    LEFT JOIN level ON level.relation = member.relation
  )
  SELECT member.*
  FROM member
  WHERE (SELECT relkind FROM pg_class WHERE oid = member.relation) <> 'p';
END $$;

-- Each as it is now, beside what was last seen of it. `triggers` is 'none' for one that needs none.
CREATE OR REPLACE FUNCTION pgpartition.survey_leaves(
  managed pgpartition.managed_table, levels pgpartition.keeper_level[])
RETURNS TABLE (
  actual pgpartition.source_leaf, known pgpartition.source_leaf, is_attached boolean,
  is_for_good boolean)
LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp
SET jit = off
SET plan_cache_mode = force_generic_plan
AS $$
#variable_conflict use_column
BEGIN
  RETURN QUERY
  WITH seen AS (SELECT * FROM pgpartition.source_leaf WHERE table_id = managed.id),
  present (relation, keys, scope, is_attached, is_for_good) AS (
    SELECT *, true, false FROM pgpartition.attached_leaves(levels)
    UNION ALL
    SELECT
      leaf,
      pgpartition.usable_keys() * nummultirange(CASE
        WHEN held.key_type = (pgpartition.time_level(levels)).key_type
          THEN pgpartition.span_of(held.key_type, bound)
        ELSE '(,)'
      END),
      pgpartition.list_scope(parent), false,
      NOT restoring
        AND coalesce(managed.policy->>'action', 'detach') = 'detach'
        AND coalesce(pgpartition.held_until(managed, held), expired_at) <= pgpartition.clock()
    FROM pgpartition.expired_partition held, pgpartition.family(held.relation) leaf
    WHERE table_id = managed.id AND pgpartition.state_of(held) = 'detached'
    UNION ALL
    SELECT
      leaf, coalesce(seen.keys, pgpartition.usable_keys()), coalesce(seen.scope, ''), false, false
    FROM pgpartition.kept_table kept
    CROSS JOIN pgpartition.family(kept.relation) leaf
    LEFT JOIN seen ON seen.relation = leaf
    WHERE kept.table_id = managed.id AND cause = 'removed' AND pgpartition.is_still_ours(kept)
  ),
  described AS (
    SELECT DISTINCT ON (relation)
      present.*, pg_relation_filenode(oid) AS file,
      CASE
        WHEN is_attached AND pgpartition.is_distributed(oid) THEN pgpartition.shard_state(oid)
        WHEN is_attached AND (relkind = 'f' OR pgpartition.is_heap(oid))
          THEN pgpartition.watch_state(oid)
        ELSE 'none'
      END AS triggers
    FROM present,
      LATERAL (SELECT oid, relkind FROM pg_class WHERE oid = present.relation OFFSET 0) class
    WHERE relkind <> 'p'
  )
  SELECT
    ROW(
      managed.id, live.relation, live.keys, live.scope, live.file, live.triggers, seen.witness,
      coalesce(seen.has_left, false))::pgpartition.source_leaf,
    ROW(seen.*)::pgpartition.source_leaf,
    is_attached, is_for_good
  FROM described live
  FULL JOIN seen USING (relation);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.may_have_rows(leaf regclass) RETURNS boolean
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT CASE
    WHEN pgpartition.is_distributed(oid) THEN pgpartition.has_rows(oid)
    ELSE relkind = 'f' OR pg_relation_size(oid) > 0
  END
  FROM pg_class
  WHERE oid = leaf
$$;

-- Whether it may have gained or lost rows that no trigger has logged.
CREATE OR REPLACE FUNCTION pgpartition.has_changed_unseen(
  actual pgpartition.source_leaf, known pgpartition.source_leaf)
RETURNS boolean
LANGUAGE sql AS $$
  SELECT CASE
    WHEN actual.has_left THEN false
    WHEN known.relation = actual.relation
      AND actual.file IS NOT DISTINCT FROM known.file
      AND actual.triggers IN (known.triggers, 'none')
      THEN false
    ELSE known.witness IS NOT NULL OR pgpartition.may_have_rows(actual.relation) IS TRUE
  END
$$;

CREATE OR REPLACE FUNCTION pgpartition.note_witnesses(source_id integer, leaves regclass[])
RETURNS void
LANGUAGE sql AS $$
  UPDATE pgpartition.source_leaf leaf
  SET witness =
    pgpartition.find_key(key_sql, key_type, relation::text, pgpartition.usable_keys(), '')
  FROM pgpartition.source_watch watch
  WHERE (leaf.table_id, watch.table_id) = (source_id, source_id) AND relation = ANY (leaves)
$$;

CREATE OR REPLACE FUNCTION pgpartition.has_key(
  watch pgpartition.source_watch, leaf regclass, key text)
RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  RETURN pgpartition.has_rows(leaf, format('%s = %L', watch.key_sql, key));
END $$;

CREATE OR REPLACE FUNCTION pgpartition.was_truncated(known pgpartition.source_leaf) RETURNS boolean
LANGUAGE sql AS $$
  SELECT EXISTS (
    SELECT FROM pgpartition.source_write
    WHERE (table_id, leaf, event) = (known.table_id, known.relation, 'TRUNCATE'))
$$;

-- Whether its rows have gone at one stroke: it has been dropped, detached or truncated by hand.
CREATE OR REPLACE FUNCTION pgpartition.has_lost_rows(
  watch pgpartition.source_watch, actual pgpartition.source_leaf, known pgpartition.source_leaf)
RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  key numeric := pgpartition.parse_key(watch.key_type, known.witness);
BEGIN
  IF known.witness IS NULL OR known.has_left THEN
    RETURN false;
  ELSIF actual.relation IS NULL THEN
    RETURN true;
  ELSIF actual.file IS NOT DISTINCT FROM known.file THEN
    RETURN false;
  ELSIF pgpartition.was_truncated(known) THEN
    RETURN true;
  END IF;
  -- A delete and then a VACUUM FULL leave the same trace.
  RETURN NOT pgpartition.has_key(watch, actual.relation, known.witness) AND NOT EXISTS (
    SELECT FROM pgpartition.source_write written, pgpartition.keys_written(written) logged
    WHERE (table_id, leaf) = (watch.table_id, actual.relation)
      AND event <> 'INSERT'
      AND key <@ logged);
END $$;

-- Keeps the aggregates of a leaf that has lost its rows. Those of a leaf that had none before are
-- new. Any that it has without a logged TRUNCATE may be old or new, and are not counted again.
CREATE OR REPLACE FUNCTION pgpartition.seal_lost_leaf(
  watch pgpartition.source_watch, lost pgpartition.source_leaf)
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  context pgpartition.rollup_context;
  buckets nummultirange;
  shared nummultirange;
  has_unclear_rows boolean := EXISTS (
    SELECT FROM pgpartition.source_leaf
    WHERE (table_id, relation) = (watch.table_id, lost.relation)
      AND witness IS NOT NULL
      AND NOT has_left);
  fresh regclass[] := ARRAY(
    SELECT relation
    FROM pgpartition.source_leaf
    WHERE table_id = watch.table_id AND witness IS NULL);
  unsettled nummultirange := pgpartition.current_keys(watch) + (
    SELECT coalesce(range_agg(logged), '{}')
    FROM pgpartition.source_write written, pgpartition.keys_written(written) logged
    WHERE table_id = watch.table_id
      AND event <> 'TRUNCATE'
      AND (leaf = lost.relation OR leaf <> ALL (fresh)));
BEGIN
  FOR context IN SELECT * FROM pgpartition.active_rollups(watch.table_id) LOOP
    buckets := pgpartition.written_buckets(context, pgpartition.whole_buckets(context, lost.keys));
    shared := pgpartition.seal_unseen(
      context, buckets, pgpartition.usable_scope(context, lost.scope), fresh);
    PERFORM pgpartition.note_doubt(context.id, 'lost rows', shared) WHERE has_unclear_rows;
    PERFORM
      pgpartition.note_doubt(
        context.id, 'lost rows',
        pgpartition.whole_buckets(
          context, lost.keys * (unsettled + pgpartition.range_of(context.id, 'dirty')))),
      pgpartition.note_departure(watch.table_id, lost.scope, lost.keys * buckets);
  END LOOP;
END $$;

-- Records the leaves as they are now. With `to_collect`, one that lacks a trigger counts as
-- changed.
CREATE OR REPLACE FUNCTION pgpartition.follow_leaves(
  managed pgpartition.managed_table, levels pgpartition.keeper_level[],
  watch pgpartition.source_watch, to_collect boolean)
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  leaf record;
  losses pgpartition.source_leaf[];
  arrivals pgpartition.source_leaf[];
  changed nummultirange := '{}'::nummultirange;
BEGIN
  FOR leaf IN
    SELECT *
    FROM pgpartition.survey_leaves(managed, levels)
    WHERE ((actual).relation IS NOT NULL OR NOT (known).has_left)
      AND (actual IS DISTINCT FROM known
        OR to_collect AND (actual).triggers IS NULL
        OR is_attached AND (known).has_left)
  LOOP
    IF pgpartition.has_lost_rows(watch, leaf.actual, leaf.known) THEN
      losses := losses || leaf.known;
    END IF;
    IF pgpartition.has_changed_unseen(leaf.actual, leaf.known) THEN
      changed := changed + coalesce((leaf.actual).keys, (leaf.known).keys);
    END IF;
    IF leaf.is_attached AND (leaf.known).has_left IS NOT FALSE THEN
      arrivals := arrivals || leaf.actual;
    END IF;
    DELETE FROM pgpartition.source_leaf
    WHERE (table_id, relation) = (managed.id, (leaf.known).relation);
    INSERT INTO pgpartition.source_leaf
    SELECT (leaf.actual).*
    WHERE (leaf.actual).relation IS NOT NULL;
  END LOOP;

  -- One that was taken out by hand may come back.
  INSERT INTO pgpartition.source_leaf
  SELECT table_id, relation, keys, scope, file, triggers, witness, true FROM unnest(losses)
  ON CONFLICT (table_id, relation) DO UPDATE
  SET witness = CASE WHEN NOT pgpartition.was_truncated(excluded) THEN excluded.witness END;
  PERFORM pgpartition.catch_up_rollups(managed.id);
  PERFORM pgpartition.seal_lost_leaf(watch, lost) FROM unnest(losses) lost;
  PERFORM pgpartition.mark_dirty(managed.id, changed);
  PERFORM pgpartition.take_back(watch, arrival) FROM unnest(arrivals) arrival;
END $$;

-- A table that is attached by hand is not counted again if it has left before, or has a row of one
-- that has. Nothing tells what was done to its rows meanwhile.
CREATE OR REPLACE FUNCTION pgpartition.take_back(
  watch pgpartition.source_watch, arrival pgpartition.source_leaf)
RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  UPDATE pgpartition.source_leaf
  SET witness = NULL
  WHERE table_id = watch.table_id
    AND CASE
      WHEN relation = arrival.relation THEN has_left
      WHEN has_left AND witness IS NOT NULL AND keys && arrival.keys AND scope = arrival.scope
        THEN pgpartition.has_key(watch, arrival.relation, witness)
    END;
  IF FOUND THEN
    PERFORM pgpartition.count_arrival(watch.table_id, ARRAY[arrival.relation], 'true');
    PERFORM pgpartition.note_doubt(
      context.id, 'lost rows', pgpartition.whole_buckets(context, arrival.keys))
    FROM pgpartition.active_rollups(watch.table_id) context;
  END IF;
END $$;
