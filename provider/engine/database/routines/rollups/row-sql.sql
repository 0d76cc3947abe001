-- The parts of a rollup's SQL. Each of its row sources has a `label`, the groups g1, g2 and so on,
-- and `totals`: the aggregates as JSON, in the target's types.

CREATE OR REPLACE FUNCTION pgpartition.key_sql(key_type text, key numeric) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT pgpartition.key_literal(key_type, key) || CASE
    WHEN key_type IN ('date', 'timestamp', 'timestamptz') THEN '::' || key_type
    -- The end of a bucket may lie beyond a narrower type. Other keys give a literal their own.
    WHEN key_type LIKE 'epoch-%' THEN '::numeric::' || CASE
      WHEN abs(pgpartition.encode_key(key_type, key)::numeric) < 9e18
        THEN 'bigint' ELSE 'numeric' END
    ELSE ''
  END
$$;

-- An end beyond what is usable may be no value of the key's type, so it is left open.
CREATE OR REPLACE FUNCTION pgpartition.keys_within_sql(key text, key_type text, keys nummultirange)
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT '(' || coalesce(
    string_agg(
      concat_ws(
        ' AND ',
        key || ' IS NOT NULL',
        CASE WHEN is_time OR lower(part) > pgpartition.key_of('1100-01-01')
          THEN key || ' >= ' || pgpartition.key_sql(key_type, lower(part)) END,
        CASE WHEN is_time OR upper(part) < pgpartition.key_of('8900-01-01')
          THEN key || ' < ' || pgpartition.key_sql(key_type, upper(part)) END),
      ' OR '),
    'false') || ')'
  FROM unnest(keys) part,
    LATERAL (SELECT key_type IN ('date', 'timestamp', 'timestamptz')) kind (is_time)
$$;

-- The target is called `stored`.
CREATE OR REPLACE FUNCTION pgpartition.stored_within_sql(
  context pgpartition.rollup_context, buckets nummultirange)
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT '(' || coalesce(
    string_agg(
      format(
        'stored.%1$I >= %2$s AND stored.%1$I < %3$s',
        context.spec->>'bucketColumn',
        pgpartition.key_literal('timestamptz', lower(part)),
        pgpartition.key_literal('timestamptz', upper(part))),
      ' OR '),
    'false') || ')'
  FROM unnest(pgpartition.labels_of(context, buckets)) part
$$;

-- `pattern` for each group, and a comma before it. It is given the place, the name and the type.
CREATE OR REPLACE FUNCTION pgpartition.for_groups(context pgpartition.rollup_context, pattern text)
RETURNS text
LANGUAGE sql IMMUTABLE AS $$
  SELECT coalesce(
    string_agg(', ' || format(pattern, place, name, context.types->>name), '' ORDER BY place), '')
  FROM unnest(context.groups) WITH ORDINALITY listed (name, place)
$$;

-- `pattern` for each aggregate. It is given the place, the name, the type and the SQL.
CREATE OR REPLACE FUNCTION pgpartition.for_totals(
  context pgpartition.rollup_context, pattern text, separator text DEFAULT ', ')
RETURNS text
LANGUAGE sql IMMUTABLE AS $$
  SELECT string_agg(
    format(pattern, place, total->>'name', context.types->>(total->>'name'), total->>'sql'),
    separator ORDER BY place)
  FROM jsonb_array_elements(context.spec->'aggregates') WITH ORDINALITY listed (total, place)
$$;

-- The rows of these leaves as one table, without those of `moving` for which `moving_rows` holds. A
-- detached one has NULL in the columns that were added since. One that may have been renamed is
-- left out: an aggregate that needs it must fail, not count NULL.
CREATE OR REPLACE FUNCTION pgpartition.leaf_rows_sql(
  root regclass, leaves regclass[], moving regclass[], moving_rows text)
RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  WITH usable AS (
    SELECT attnum, attname, atttypid, format_type(atttypid, atttypmod) AS type
    FROM pg_attribute
    WHERE attrelid = root
      AND attnum > 0
      AND NOT attisdropped
      AND attname NOT IN (
        SELECT pgpartition.maybe_renamed(root, leaf)
        FROM unnest(leaves) leaf
        WHERE pg_partition_root(leaf) IS DISTINCT FROM root))
  SELECT '(' || string_agg(
    format(
      'SELECT %s FROM ONLY %s %s',
      (SELECT string_agg(
         CASE
           WHEN NOT pgpartition.has_column(leaf, attname)
             THEN format('NULL::%s AS %I', type, attname)
           WHEN pg_partition_root(leaf) = root THEN quote_ident(attname)
           ELSE format('%1$I::%2$s AS %1$I', attname, format_type(atttypid, -1))
         END,
         ', ' ORDER BY attnum)
       FROM usable),
      leaf,
      CASE
        WHEN leaf = root THEN 'WHERE false'
        WHEN leaf = ANY (moving) THEN format('WHERE NOT (%s)', moving_rows)
      END),
    ' UNION ALL ') || ')'
  FROM unnest(CASE leaves WHEN '{}' THEN ARRAY[root] ELSE leaves END) leaf
$$;

-- The aggregates of `rows` in `buckets`, with `row_count`. `edges` are where those begin.
CREATE OR REPLACE FUNCTION pgpartition.aggregate_sql(
  context pgpartition.rollup_context, rows text, buckets nummultirange, edges numeric[])
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format(
    'SELECT raw.label %s, raw.row_count,
       (SELECT pg_catalog.to_jsonb(typed.*) FROM (SELECT %s) typed) AS totals
     FROM (
       SELECT (%L::bigint[])[pg_catalog.width_bucket(%s, %s)] %s, count(*), %s
       FROM %s %I
       WHERE %s
       GROUP BY 1 %s
     ) raw (label %s, row_count, %s)',
    pgpartition.for_groups(context, 'raw.g%1$s::%3$s AS g%1$s'),
    pgpartition.for_totals(context, 'raw.a%1$s::%3$s AS %2$I'),
    array_agg(pgpartition.label_of(context, edge)::bigint ORDER BY edge),
    context.key_sql,
    -- Only a literal for the whole array takes on the type of the key.
    CASE
      WHEN bool_and(edge_sql LIKE '%''')
        THEN quote_literal(array_agg(btrim(edge_sql, '''') ORDER BY edge))
      ELSE format('ARRAY[%s]', string_agg(edge_sql, ', ' ORDER BY edge))
    END,
    pgpartition.for_groups(context, '%2$I'),
    pgpartition.for_totals(context, '%4$s'),
    rows, context.spec#>>'{source,name}',
    pgpartition.keys_within_sql(context.key_sql, context.key_type, buckets),
    pgpartition.for_groups(context, '%2$I'),
    pgpartition.for_groups(context, 'g%1$s'),
    pgpartition.for_totals(context, 'a%1$s'))
  FROM unnest(edges) edge, pgpartition.key_sql(context.key_type, edge) edge_sql
$$;

-- The target's rows, with where each is.
CREATE OR REPLACE FUNCTION pgpartition.stored_sql(
  context pgpartition.rollup_context, buckets nummultirange)
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format(
    'SELECT (extract(epoch FROM stored.%I) * 1e6)::bigint AS label %s,
       (SELECT pg_catalog.to_jsonb(typed.*) FROM (SELECT %s) typed) AS totals,
       stored.tableoid AS holder, stored.ctid AS place
     FROM %s stored
     WHERE %s',
    context.spec->>'bucketColumn',
    pgpartition.for_groups(context, 'stored.%2$I::%3$s AS g%1$s'),
    pgpartition.for_totals(context, 'stored.%2$I::%3$s AS %2$I'),
    context.target, pgpartition.stored_within_sql(context, buckets))
$$;

-- Runs SQL that has a rollup's aggregates in it, with the names that a deployment gives them.
CREATE OR REPLACE FUNCTION pgpartition.run_rollup_sql(
  context pgpartition.rollup_context, statement text)
RETURNS jsonb
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  outcome jsonb;
BEGIN
  PERFORM set_config('search_path', pgpartition.table_path(NULL, is_declared => true), true);
  EXECUTE statement INTO outcome;
  RETURN outcome;
EXCEPTION WHEN undefined_column THEN
  RAISE '% cannot be rolled up into %: %', context.root, context.target, SQLERRM
    USING ERRCODE = :'refused',
      HINT = 'A column has been renamed or dropped. '
        'Correct the Rollup''s groupBy or aggregates, and rename the column in its target too.';
END $$;
