-- Rows that leave a source for good are counted one last time, and those that come back are not
-- counted again. Each of these runs in the transaction that moves the rows.

-- The fact outlives every rollup. One that is not declared just now learns of it when it is again.
CREATE OR REPLACE FUNCTION pgpartition.note_departure(
  source_id integer, scope text, keys nummultirange)
RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pgpartition.note_lost_keys(source_id, scope, keys);
  PERFORM pgpartition.add_range(id, 'unseen', keys, scope)
  FROM pgpartition.rollup
  WHERE table_id = source_id AND holder IS NULL;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.count_departure(
  source_id integer, leaves regclass[], leaving_rows text, keys nummultirange, scope text)
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  context pgpartition.rollup_context;
  buckets nummultirange;
  usable text;
BEGIN
  FOR context IN SELECT * FROM pgpartition.active_rollups(source_id) LOOP
    buckets := pgpartition.whole_buckets(context, keys);
    usable := pgpartition.usable_scope(context, scope);
    PERFORM pgpartition.update_buckets(context, buckets, 'leave', leaves, leaving_rows, usable);
    PERFORM pgpartition.add_range(context.id, 'sealed', buckets, usable);
  END LOOP;
  PERFORM pgpartition.note_departure(source_id, scope, keys);
END $$;

-- For a held table that is dropped, or is detached for good.
CREATE OR REPLACE FUNCTION pgpartition.let_go(source_id integer, leaving regclass[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  watch pgpartition.source_watch := (
    SELECT known FROM pgpartition.source_watch known WHERE table_id = source_id);
  part record;
  first_key text;
BEGIN
  FOR part IN
    SELECT array_agg(relation) AS leaves, range_agg(own) AS keys, scope
    FROM pgpartition.source_leaf, unnest(keys) own
    WHERE table_id = source_id
      AND relation = ANY (leaving)
      AND NOT has_left
      AND pgpartition.may_have_rows(relation)
    GROUP BY scope
  LOOP
    -- A list partition that is removed reaches into the future, and only its rows are lost.
    IF NOT part.keys << pgpartition.current_keys_ahead() THEN
      SELECT
        pgpartition.find_key(watch.key_sql, watch.key_type, rows, part.keys, 'ASC'),
        part.keys * nummultirange(numrange(NULL, 1 + pgpartition.parse_key(
          watch.key_type,
          pgpartition.find_key(watch.key_sql, watch.key_type, rows, part.keys, 'DESC'))))
      INTO first_key, part.keys
      FROM pgpartition.leaf_rows_sql(
        pgpartition.relation_of(pgpartition.step_table()),
        ARRAY(SELECT DISTINCT unnest(part.leaves)), NULL, NULL) rows;
      CONTINUE WHEN first_key IS NULL;
      part.keys := part.keys * nummultirange(
        numrange(pgpartition.parse_key(watch.key_type, first_key), NULL));
    END IF;
    PERFORM pgpartition.count_departure(source_id, part.leaves, 'true', part.keys, part.scope);
    UPDATE pgpartition.source_leaf
    SET has_left = true
    WHERE table_id = source_id AND relation = ANY (part.leaves);
  END LOOP;
  UPDATE pgpartition.source_leaf
  SET has_left = true, witness = NULL
  WHERE table_id = source_id AND relation = ANY (leaving);
END $$;

CREATE OR REPLACE FUNCTION pgpartition.current_keys_ahead() RETURNS numrange
LANGUAGE sql AS $$
  SELECT numrange(pgpartition.key_of(pgpartition.clock() AT TIME ZONE 'UTC') + 86400e6, NULL)
$$;

CREATE OR REPLACE FUNCTION pgpartition.count_arrival(
  source_id integer, leaves regclass[], arriving_rows text)
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  arrived nummultirange := (
    SELECT coalesce(range_agg(own), '{}')
    FROM pgpartition.source_leaf, unnest(keys) own
    WHERE table_id = source_id AND relation = ANY (leaves));
BEGIN
  UPDATE pgpartition.source_leaf
  SET has_left = false
  WHERE table_id = source_id AND relation = ANY (leaves);
  PERFORM pgpartition.update_buckets(
    context, pgpartition.whole_buckets(context, arrived), 'arrive', leaves, arriving_rows)
  FROM pgpartition.active_rollups(source_id) context;
  PERFORM pgpartition.add_range(id, 'unseen', arrived)
  FROM pgpartition.rollup
  WHERE table_id = source_id AND holder IS NULL;
END $$;

-- The gate calls this before it drops a table whose rows are nowhere else.
CREATE OR REPLACE FUNCTION pgpartition.roll_up_for_drop(dropping regclass) RETURNS void
LANGUAGE plpgsql
\i exact-text.sql
AS $$
DECLARE
  managed pgpartition.managed_table := pgpartition.step_table();
BEGIN
  IF pgpartition.has_rollup(managed.id) THEN
    PERFORM pgpartition.open_rollups(managed);
    PERFORM pgpartition.let_go(managed.id, ARRAY(SELECT pgpartition.family(dropping)));
  ELSE
    PERFORM pgpartition.note_departure(
      managed.id, pgpartition.list_scope(parent),
      nummultirange(pgpartition.span_of(key_type, bound)))
    FROM pgpartition.expired_partition
    WHERE (table_id, relation) = (managed.id, dropping)
      AND NOT pgpartition.is_integer(key_type)
      AND pgpartition.heap_bytes(dropping) > 0;
  END IF;
END $$;

-- For late rows that are about to join a table which is detached for good.
CREATE OR REPLACE FUNCTION pgpartition.roll_up_for_sweep(source regclass, held regclass)
RETURNS void
LANGUAGE plpgsql
\i exact-text.sql
AS $$
DECLARE
  managed pgpartition.managed_table := pgpartition.step_table();
  gone pgpartition.source_leaf := (
    SELECT leaf
    FROM pgpartition.source_leaf leaf
    WHERE table_id = managed.id AND has_left AND relation IN (SELECT pgpartition.family(held))
    LIMIT 1);
BEGIN
  IF gone.has_left THEN
    PERFORM pgpartition.open_rollups(managed) WHERE pgpartition.has_rollup(managed.id);
    PERFORM pgpartition.count_departure(
      managed.id, ARRAY[source], pgpartition.picked_rows(), gone.keys, gone.scope);
  END IF;
END $$;

-- For a table that was detached for good and is about to return.
CREATE OR REPLACE FUNCTION pgpartition.roll_up_for_return(held regclass) RETURNS void
LANGUAGE plpgsql
\i exact-text.sql
AS $$
DECLARE
  managed pgpartition.managed_table := pgpartition.step_table();
  leaves regclass[] := ARRAY(
    SELECT relation
    FROM pgpartition.source_leaf
    WHERE table_id = managed.id AND has_left AND relation IN (SELECT pgpartition.family(held)));
BEGIN
  IF leaves <> '{}' THEN
    PERFORM pgpartition.open_rollups(managed) WHERE pgpartition.has_rollup(managed.id);
    PERFORM pgpartition.count_arrival(managed.id, leaves, 'true');
  END IF;
END $$;

-- For the rows of an archive, which this transaction has just loaded. A rollup that fails must not
-- stop a restore, so it is left to find out what it can.
CREATE OR REPLACE FUNCTION pgpartition.roll_up_for_load(source_id integer, loaded regclass)
RETURNS void
LANGUAGE plpgsql
\i exact-text.sql
AS $$
DECLARE
  -- Each of Citus's workers has its own id for this transaction.
  own_rows text := CASE
    WHEN pgpartition.is_distributed(loaded) THEN 'pg_catalog.age(xmin) <= 0'
    ELSE format('xmin = %L::xid', xid(pg_current_xact_id()))
  END;
BEGIN
  PERFORM set_config('pgpartition.table_id', source_id::text, true);
  BEGIN
    IF pgpartition.has_rollup(source_id) THEN
      PERFORM pgpartition.open_rollups(pgpartition.step_table());
      PERFORM pgpartition.count_arrival(
        source_id, ARRAY(SELECT pgpartition.family(loaded)), own_rows);
      RETURN;
    END IF;
  EXCEPTION WHEN OTHERS THEN
    NULL;
  END;
  PERFORM pgpartition.add_range(
    rollup.id, 'unseen', nummultirange(pgpartition.span_of(key_type, bound)),
    pgpartition.list_scope(parent))
  FROM pgpartition.rollup
  JOIN pgpartition.expired_partition USING (table_id)
  WHERE (table_id, relation) = (source_id, loaded);
END $$;

-- For a range that is about to leave a table which is a rollup's target. A bucket that was computed
-- anew there would be a second row for whatever reads that table, so from now on only the
-- differences are written.
CREATE OR REPLACE FUNCTION pgpartition.seal_target_range(
  root regclass, held pgpartition.expired_partition)
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  rollup_row pgpartition.rollup;
BEGIN
  FOR rollup_row IN
    SELECT *
    FROM pgpartition.rollup candidate
    WHERE spec->>'bucketColumn' = held.key_column AND pgpartition.target_of(candidate) = root
    FOR UPDATE
  LOOP
    PERFORM pgpartition.freeze_buckets(
      pgpartition.prepare_rollup(rollup_row), pgpartition.span_of(held.key_type, held.bound));
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION pgpartition.freeze_buckets(
  context pgpartition.rollup_context, labels numrange)
RETURNS void
LANGUAGE plpgsql
\i exact-text.sql
AS $$
DECLARE
  usable numrange := labels * range_merge(pgpartition.usable_keys());
  buckets nummultirange := pgpartition.whole_buckets(context, nummultirange(numrange(
    pgpartition.label_of(context, lower(usable), backwards => true),
    pgpartition.label_of(context, upper(usable), backwards => true))));
  doubted nummultirange := buckets * (
    pgpartition.range_of(context.id, 'history')
    + pgpartition.whole_buckets(context, pgpartition.range_of(context.id, 'unseen')
      + pgpartition.range_of(context.id, 'released')));
BEGIN
  -- What an open bucket has in the target is what its rows gave when they were last counted.
  PERFORM pgpartition.run(format(
    'INSERT INTO %s
     SELECT label,
       (SELECT pg_catalog.to_jsonb(grain.*) FROM (SELECT label %s) grain), NULL, totals, false
     FROM (%s) found
     WHERE NOT %s',
    pgpartition.counted_table(context.id), pgpartition.for_groups(context, 'g%1$s'),
    pgpartition.stored_sql(context, buckets - doubted),
    pgpartition.in_range_sql(context, 'sealed', buckets)));
  PERFORM
    pgpartition.add_range(context.id, 'sealed', buckets - doubted),
    pgpartition.add_range(context.id, 'expired', buckets),
    pgpartition.add_range(
      context.id, 'unseen', buckets * pgpartition.range_of(context.id, 'history'));
END $$;
