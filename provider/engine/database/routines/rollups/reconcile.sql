-- Brings buckets of a target up to date, in one statement and so on one snapshot.
--
-- A group whose rows are all there is computed anew. For any other, a table of the rollup's own has
-- the aggregates of the rows that are still there, as they were last counted. What has changed
-- since is added to the target. So no row needs a mark, and it does not matter where rows move.

CREATE OR REPLACE FUNCTION pgpartition.counted_table(rollup_id integer) RETURNS text
LANGUAGE sql IMMUTABLE AS $$ SELECT 'pgpartition.rollup_counted_' || rollup_id $$;

-- For each group: `present`, what the rows give now; `kept`, what those give that stay; `seen`,
-- what was last counted; and `stored`, what the target has. `kept_sql` is NULL where all rows stay.
CREATE OR REPLACE FUNCTION pgpartition.aligned_sql(
  context pgpartition.rollup_context, buckets nummultirange, present_sql text, kept_sql text)
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format(
    $sql$SELECT label %1$s,
        (pg_catalog.array_agg(totals) FILTER (WHERE side = 'present'))[1] AS present,
        max(row_count) FILTER (WHERE side = 'present') AS present_rows,
        count(*) FILTER (WHERE side = 'present') > 1 AS collides,
        (pg_catalog.array_agg(totals) FILTER (WHERE side = %2$L))[1] AS kept,
        max(row_count) FILTER (WHERE side = %2$L) AS kept_rows,
        (pg_catalog.array_agg(totals) FILTER (WHERE side = 'seen'))[1] AS seen,
        max(row_count) FILTER (WHERE side = 'seen') AS seen_rows,
        bool_and(is_whole) AS was_whole,
        pg_catalog.array_agg(place) FILTER (WHERE side = 'seen') AS seen_places,
        (pg_catalog.array_agg(totals) FILTER (WHERE side = 'stored'))[1] AS stored,
        pg_catalog.array_agg(holder) FILTER (WHERE side = 'stored') AS holders,
        pg_catalog.array_agg(place) FILTER (WHERE side = 'stored') AS places
      FROM (
        SELECT
          'present' AS side, *, NULL::boolean AS is_whole, NULL::oid AS holder, NULL::tid AS place
        FROM (%3$s) found
        %4$s
        UNION ALL
        SELECT 'seen', grain.*, row_count, totals, is_whole, NULL, counted.ctid
        FROM %5$s counted, pg_catalog.jsonb_to_record(counted.grain) grain (label bigint %6$s)
        WHERE counted.label BETWEEN %7$s
          AND %8$s AND counted.label::numeric OPERATOR(pg_catalog.<@) %9$L::nummultirange
        UNION ALL
        SELECT 'stored', label %1$s, NULL, totals, NULL, holder, place
        FROM (%10$s) found
      ) sides
      GROUP BY label %1$s$sql$,
    pgpartition.for_groups(context, 'g%1$s'),
    CASE WHEN kept_sql IS NULL THEN 'present' ELSE 'kept' END,
    present_sql,
    'UNION ALL SELECT ''kept'', *, NULL, NULL, NULL FROM (' || kept_sql || ') found',
    pgpartition.counted_table(context.id),
    pgpartition.for_groups(context, 'g%1$s %3$s'),
    lower(labels)::bigint, upper(labels)::bigint, labels,
    pgpartition.stored_sql(context, buckets))
  FROM pgpartition.labels_of(context, buckets) labels
$$;

-- The totals of a sealed group after a change to its rows, and whether any of them is in doubt.
CREATE OR REPLACE FUNCTION pgpartition.merged_sql(
  context pgpartition.rollup_context, buckets nummultirange)
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format(
    $sql$SELECT (SELECT pg_catalog.to_jsonb(typed.*) FROM (SELECT %s) typed) AS merged,
      %s AS is_doubtful
      FROM pg_catalog.jsonb_to_record(coalesce(stored, '{}')) had (%3$s),
        pg_catalog.jsonb_to_record(coalesce(seen, '{}')) was (%3$s),
        pg_catalog.jsonb_to_record(coalesce(present, '{}')) has (%3$s)$sql$,
    string_agg(
      format(
        'CASE WHEN %5$s THEN had.%1$I ELSE ' || CASE merge
          WHEN 'add' THEN 'CASE
            WHEN was.%1$I IS NULL THEN coalesce(had.%1$I + has.%1$I, had.%1$I, has.%1$I)
            ELSE coalesce(had.%1$I, was.%1$I - was.%1$I)
              + (coalesce(has.%1$I, was.%1$I - was.%1$I) - was.%1$I) END'
          WHEN 'none' THEN 'CASE WHEN stored IS NULL THEN has.%1$I ELSE had.%1$I END'
          ELSE '%3$s(had.%1$I, has.%1$I)'
        END || ' END::%2$s AS %1$I',
        name, context.types->>name, merge, NULL, is_unknown),
      ', '),
    string_agg(
      format(
        'NOT %3$s AND ' || CASE merge
          WHEN 'add' THEN 'false'
          WHEN 'none' THEN 'coalesce(stored, seen) IS NOT NULL'
          -- The row that had the extreme may be the one that has changed.
          ELSE '(%2$s(was.%1$I, has.%1$I) IS DISTINCT FROM has.%1$I
            AND (is_expired OR was.%1$I = had.%1$I)) IS TRUE'
        END,
        name, merge, is_unknown),
      ' OR '),
    pgpartition.for_totals(context, '%2$I %3$s'))
  FROM jsonb_array_elements(context.spec->'aggregates') total,
    LATERAL (SELECT total->>'name', coalesce(total->>'merge', 'none')) parts (name, merge),
    format(
      '((NOT seen ? %1$L::text) IS TRUE OR had.%1$I IS NULL AND %2$s)',
      name, pgpartition.in_range_sql(context, 'unknown', buckets, name)) is_unknown
$$;

-- Each group with `wanted`, the totals that the target should have. `scope` is what is being
-- sealed.
CREATE OR REPLACE FUNCTION pgpartition.judged_sql(
  context pgpartition.rollup_context, buckets nummultirange, aligned text, scope text)
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format(
    $sql$SELECT *,
        CASE
          WHEN is_whole THEN present
          WHEN is_changed AND (stored IS NOT NULL OR is_expired) THEN merged
          ELSE stored
        END AS wanted,
        NOT is_whole AND is_changed AND (is_doubtful OR stored IS NULL AND NOT is_expired) AS is_off
      FROM (%s) aligned
      CROSS JOIN LATERAL (
        SELECT %s AS is_sealed, %s AS is_uncounted, %s AS is_expired, %s AS is_in_scope) ranges
      CROSS JOIN LATERAL (
        SELECT
          NOT is_sealed
            OR NOT (is_uncounted OR is_expired) AND coalesce(was_whole, stored IS NULL) AS is_whole,
          ((seen IS NULL) <> (present IS NULL) OR seen_rows <> present_rows OR %s) IS TRUE
            AS is_changed) state
      LEFT JOIN LATERAL (%s WHERE is_changed AND NOT is_whole) merging ON true$sql$,
    aligned,
    pgpartition.in_range_sql(context, 'sealed', buckets),
    pgpartition.in_range_sql(context, 'uncounted', buckets),
    pgpartition.in_range_sql(context, 'expired', buckets),
    CASE WHEN scope IS NULL THEN 'false' ELSE pgpartition.in_scope_sql(scope, context.groups) END,
    pgpartition.for_totals(context, 'seen->%2$L <> present->%2$L', ' OR '),
    pgpartition.merged_sql(context, buckets))
$$;

-- Replaces what was last counted for the groups of `judged` that are `replaced`, by those that are
-- `counted`. All three are SQL.
CREATE OR REPLACE FUNCTION pgpartition.recount_sql(
  context pgpartition.rollup_context, replaced text, counted text, is_whole text)
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format(
    'forgotten AS (
       DELETE FROM pgpartition.rollup_counted_%1$s
       WHERE ctid = ANY (ARRAY(SELECT pg_catalog.unnest(seen_places) FROM judged WHERE %2$s))),
     remembered AS (
       INSERT INTO %3$s
       SELECT
         label, (SELECT pg_catalog.to_jsonb(grain.*) FROM (SELECT label %4$s) grain),
           kept_rows, kept, %5$s
       FROM judged
       WHERE kept IS NOT NULL AND (%2$s) AND (%6$s))',
    context.id, replaced, pgpartition.counted_table(context.id),
    pgpartition.for_groups(context, 'g%1$s'), is_whole, counted)
$$;

-- What ends each statement: the labels of the groups for which `condition` holds, with their new
-- rows; and whether all went as `is_complete` says.
CREATE OR REPLACE FUNCTION pgpartition.outcome_sql(condition text, is_complete text DEFAULT 'true')
RETURNS text
LANGUAGE sql IMMUTABLE AS $$
  SELECT format(
    $sql$SELECT pg_catalog.jsonb_build_object(
        'isComplete', %s, 'labels', pg_catalog.jsonb_object_agg(label, late_rows),
        'collides', EXISTS (SELECT FROM judged WHERE collides))
      FROM (
        SELECT label, sum(greatest(present_rows - coalesce(seen_rows, 0), 0)) AS late_rows
        FROM judged
        WHERE %s
        GROUP BY label) doubts$sql$,
    is_complete, condition)
$$;

-- Writes only what differs, so a rollup of the target in turn finds only real changes.
CREATE OR REPLACE FUNCTION pgpartition.write_sql(
  context pgpartition.rollup_context, buckets nummultirange)
RETURNS text
LANGUAGE sql AS $$
  SELECT format(
    'removed AS (
       %1$s stored
       USING judged,
         ROWS FROM (pg_catalog.unnest(holders), pg_catalog.unnest(places))
           WITH ORDINALITY copies (holder, place, turn)
       WHERE judged.is_whole AND (judged.wanted IS NULL OR copies.turn > 1)
         AND (stored.tableoid, stored.ctid) = (copies.holder, copies.place) AND %3$s
       RETURNING 1),
     changed AS (
       UPDATE %2$s stored
       SET (%4$s) = (SELECT * FROM pg_catalog.jsonb_to_record(judged.wanted) totals (%5$s))
       FROM judged
       WHERE judged.wanted <> judged.stored
         AND (stored.tableoid, stored.ctid) = (judged.holders[1], judged.places[1]) AND %3$s
       RETURNING 1),
     added AS (
       INSERT INTO %2$s (%6$I %7$s, %4$s)
       SELECT pgpartition.timestamp_of(judged.label::numeric) %8$s, totals.*
       FROM judged, pg_catalog.jsonb_to_record(judged.wanted) totals (%5$s)
       WHERE judged.stored IS NULL AND judged.wanted IS NOT NULL),
     %9$s
     %10$s',
    pgpartition.deletion_from(context.target), context.target,
    pgpartition.stored_within_sql(context, buckets),
    pgpartition.for_totals(context, '%2$I'), pgpartition.for_totals(context, '%2$I %3$s'),
    context.spec->>'bucketColumn',
    pgpartition.for_groups(context, '%2$I'), pgpartition.for_groups(context, 'judged.g%1$s'),
    pgpartition.recount_sql(
      context, 'true', 'is_sealed OR is_in_scope', 'is_whole AND kept_rows = present_rows IS TRUE'),
    pgpartition.outcome_sql(
      'is_off',
      -- A drain of the target may have moved a row meanwhile.
      '(SELECT count(*) FROM changed) + (SELECT count(*) FROM removed) = (
        SELECT count(*) FILTER (WHERE wanted <> stored) + coalesce(
          sum(pg_catalog.cardinality(places) - (wanted IS NOT NULL)::integer) FILTER (
            WHERE is_whole), 0)
        FROM judged)'))
$$;

-- Where the target has what the rows cannot account for. More rows than it counted are new ones.
CREATE OR REPLACE FUNCTION pgpartition.conflict_sql(context pgpartition.rollup_context) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format(
    'NOT is_sealed AND stored IS NOT NULL AND (present IS NULL OR (%s) AND (%s) IS NOT TRUE)',
    pgpartition.for_totals(context, 'stored->%2$L NOT IN (''null'', present->%2$L)', ' OR '),
    coalesce(min(format('present_rows >= (stored->>%L)::numeric', total->>'name')), 'false'))
  FROM jsonb_array_elements(context.spec->'aggregates') total
  WHERE total->>'sql' ~* '^[(\s]*count\s*[(]\s*[*1]\s*[)\s]*$'
$$;
