-- Works through a rollup's buckets, a chunk at a time.

-- The leaves that count as there, and may have any of these keys.
CREATE OR REPLACE FUNCTION pgpartition.leaves_with(source_id integer, wanted nummultirange)
RETURNS regclass[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(
    SELECT relation
    FROM pgpartition.source_leaf
    WHERE table_id = source_id AND NOT has_left AND keys && wanted
    ORDER BY relation)
$$;

-- The lowest key of `rows` within `keys`, or with 'DESC' the highest. With '', any of them.
CREATE OR REPLACE FUNCTION pgpartition.find_key(
  key text, key_type text, rows text, keys nummultirange, direction text)
RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN pgpartition.value_of(format(
    'SELECT found.key::text FROM (SELECT %s FROM %s source WHERE %s) found (key) %s LIMIT 1',
    key, rows, pgpartition.keys_within_sql(key, key_type, keys),
    'ORDER BY found.key ' || nullif(direction, '')));
END $$;

-- The first buckets of `wanted`, and where each begins. A long stretch with no rows has no edges.
-- Without an index, each chunk reads its leaves whole, so it ends where one of them does.
CREATE OR REPLACE FUNCTION pgpartition.next_chunk(
  context pgpartition.rollup_context, wanted nummultirange,
  OUT buckets nummultirange, OUT edges numeric[])
LANGUAGE plpgsql AS $$
DECLARE
  most constant integer := 2000;
  part numrange;
  first_key numeric;
  edge numeric;
BEGIN
  buckets := wanted * pgpartition.whole_buckets(context, nummultirange(numrange(lower(wanted), (
    SELECT min(upper(own))
    FROM pgpartition.source_leaf, unnest(keys) own
    WHERE table_id = context.table_id AND NOT has_left AND upper(own) > lower(wanted)))));
  part := (SELECT unnest(buckets) LIMIT 1);
  IF upper(part) - lower(part) > most * pgpartition.rough_width(context.grid) THEN
    first_key := pgpartition.parse_key(context.key_type, pgpartition.find_key(
      context.key_sql, context.key_type,
      pgpartition.leaf_rows_sql(
        context.root, pgpartition.leaves_with(context.table_id, nummultirange(part)), NULL, NULL),
      nummultirange(part), 'ASC'));
    part := part - CASE
      WHEN first_key IS NULL THEN 'empty'
      ELSE range_merge(pgpartition.whole_buckets(context, nummultirange(numrange(first_key, NULL))))
    END;
    IF NOT isempty(part) THEN
      buckets := nummultirange(part);
      RETURN;
    END IF;
  END IF;

  FOR part IN SELECT unnest(buckets) LIMIT 100 LOOP
    edge := lower(part);
    WHILE edge < upper(part)
      AND (coalesce(cardinality(edges), 0) < most OR pgpartition.shares_labels(context, edge))
    LOOP
      edges := array_append(edges, edge);
      edge := (pgpartition.cell_at(context.grid, edge)).high;
    END LOOP;
    EXIT WHEN cardinality(edges) >= most;
  END LOOP;
  buckets := buckets * nummultirange(numrange(NULL, edge));
END $$;

-- Does one chunk, and returns the buckets that it finds fault with, each with its new rows.
-- `moving` and `moving_rows` name some rows, and `scope` the groups that the caller seals. -
-- 'refresh' brings the target up to date - 'leave' does so for those rows too, which are about to
-- go - 'arrive' does so without them, which are back and were counted before - 'rebase' leaves the
-- target alone, and takes all other rows to be counted in it - 'compare' changes nothing
CREATE OR REPLACE FUNCTION pgpartition.reconcile(
  context pgpartition.rollup_context, buckets nummultirange, edges numeric[], manner text,
  moving regclass[] DEFAULT NULL, moving_rows text DEFAULT 'true', scope text DEFAULT NULL)
RETURNS TABLE (bucket nummultirange, late_rows bigint)
LANGUAGE plpgsql AS $$
DECLARE
  leaves regclass[] := CASE
    WHEN edges IS NULL THEN '{}'
    ELSE pgpartition.leaves_with(context.table_id, buckets)
  END;
  -- A stretch with no rows still needs a query of the right shape, at a time that any key can have.
  filled nummultirange := CASE WHEN edges IS NULL THEN '{}' ELSE buckets END;
  starts numeric[] := coalesce(edges, ARRAY[pgpartition.key_of('2025-01-01')]);
  whole text := pgpartition.aggregate_sql(
    context, pgpartition.leaf_rows_sql(context.root, leaves, NULL, NULL), filled, starts);
  part text := whole;
  outcome jsonb;
BEGIN
  IF moving && leaves THEN
    part := pgpartition.aggregate_sql(
      context, pgpartition.leaf_rows_sql(context.root, leaves, moving, moving_rows),
      filled, starts);
  END IF;
  IF pgpartition.is_distributed(context.root) THEN
    SELECT * INTO whole, part FROM pgpartition.gather_aggregates(context, whole, part);
  END IF;
  outcome := pgpartition.run_rollup_sql(context, format(
    'WITH judged AS MATERIALIZED (%s) %s',
    pgpartition.judged_sql(
      context, buckets,
      pgpartition.aligned_sql(
        context, buckets,
        CASE WHEN manner IN ('arrive', 'rebase') THEN part ELSE whole END,
        CASE WHEN part <> whole
          THEN CASE manner WHEN 'leave' THEN part WHEN 'arrive' THEN whole END END),
      scope),
    CASE manner
      WHEN 'compare' THEN pgpartition.outcome_sql(pgpartition.conflict_sql(context))
      -- A group that the target lacks has not been counted.
      WHEN 'rebase' THEN ', ' || pgpartition.recount_sql(
          context, 'is_in_scope', 'stored IS NOT NULL OR is_uncounted OR is_expired', 'false')
        || pgpartition.outcome_sql('is_in_scope AND present IS NOT NULL')
      ELSE ', ' || pgpartition.write_sql(context, buckets)
    END));
  IF (outcome->'collides')::boolean THEN
    RAISE '% cannot be rolled up into %: the types there make two of its groups equal',
      context.root, context.target
      USING ERRCODE = :'refused', HINT = 'Give the columns of groupBy the types of the source''s.';
  ELSIF NOT (outcome->'isComplete')::boolean THEN
    RAISE 'another session has changed % meanwhile', context.target
      USING ERRCODE = :'stale_plan', HINT = 'Run the command again.';
  END IF;
  PERFORM pgpartition.note_witnesses(context.table_id, leaves);
  RETURN QUERY
    SELECT
      pgpartition.whole_buckets(context, nummultirange(numrange(found.key, found.key + 1))),
      value::bigint
    FROM jsonb_each_text(nullif(outcome->'labels', 'null')) doubts,
      pgpartition.label_of(context, doubts.key::numeric, backwards => true) found (key);
END $$;

-- Seals what someone else has written to a chunk and the source cannot account for.
CREATE OR REPLACE FUNCTION pgpartition.keep_history(
  context pgpartition.rollup_context, buckets nummultirange, edges numeric[])
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  kept nummultirange := pgpartition.written_buckets(
    context, buckets * pgpartition.range_of(context.id, 'history'));
BEGIN
  IF kept <> '{}' AND edges IS NOT NULL THEN
    kept := kept * (
      SELECT coalesce(range_agg(part), '{}')
      FROM pgpartition.reconcile(context, buckets, edges, 'compare'), unnest(bucket) part);
  END IF;
  IF kept <> '{}' THEN
    PERFORM pgpartition.note_doubt(context.id, 'history', bucket)
    FROM pgpartition.reconcile(context, kept, edges, 'rebase', scope => '')
    WHERE edges IS NOT NULL;
    PERFORM pgpartition.add_range(context.id, 'sealed', kept);
  END IF;
  PERFORM pgpartition.remove_range(context.id, 'history', buckets);
END $$;

-- Does all of `wanted`, or as much as it can before `deadline`. The rest is as for reconcile.
CREATE OR REPLACE FUNCTION pgpartition.update_buckets(
  context pgpartition.rollup_context, wanted nummultirange, manner text,
  moving regclass[] DEFAULT NULL, moving_rows text DEFAULT 'true', scope text DEFAULT NULL,
  deadline timestamptz DEFAULT 'infinity')
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  chunk record;
BEGIN
  WHILE wanted <> '{}' LOOP
    chunk := pgpartition.next_chunk(context, wanted);
    PERFORM pgpartition.keep_history(context, chunk.buckets, chunk.edges)
    WHERE chunk.buckets && pgpartition.range_of(context.id, 'history');
    PERFORM pgpartition.note_doubt(context.id, 'late rows', bucket, late_rows)
    FROM pgpartition.reconcile(
      context, chunk.buckets, chunk.edges, manner, moving, moving_rows, scope);
    PERFORM pgpartition.remove_range(context.id, 'dirty', chunk.buckets);
    wanted := wanted - chunk.buckets;
    EXIT WHEN clock_timestamp() > deadline;
  END LOOP;
END $$;

-- Seals buckets whose rows have gone with no last count. The target is taken to have the rows that
-- are still there, but for those of `uncounted`. Returns the buckets that have such rows.
CREATE OR REPLACE FUNCTION pgpartition.seal_unseen(
  context pgpartition.rollup_context, buckets nummultirange, scope text, uncounted regclass[])
RETURNS nummultirange
LANGUAGE plpgsql AS $$
DECLARE
  wanted nummultirange := buckets;
  chunk record;
  shared nummultirange := '{}'::nummultirange;
BEGIN
  WHILE wanted <> '{}' LOOP
    chunk := pgpartition.next_chunk(context, wanted);
    shared := shared + (
      SELECT coalesce(range_agg(part), '{}')
      FROM pgpartition.reconcile(
          context, chunk.buckets, chunk.edges, 'rebase', uncounted, 'true', scope),
        unnest(bucket) part);
    wanted := wanted - chunk.buckets;
  END LOOP;
  PERFORM pgpartition.add_range(context.id, 'sealed', buckets, scope);
  RETURN shared;
END $$;
