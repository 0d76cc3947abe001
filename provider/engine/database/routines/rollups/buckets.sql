-- Computes a rollup's buckets from its sources.

CREATE OR REPLACE FUNCTION pgpartition.rollup_grid(rollup_row pgpartition.rollup, key_type text)
RETURNS jsonb
LANGUAGE sql STABLE AS $$
  SELECT rollup_row.spec->'bucket' || jsonb_build_object(
    'zone',
    CASE WHEN pgpartition.holds_wall_clock(key_type)
      THEN 'UTC' ELSE pgpartition.zone_of(managed) END)
  FROM pgpartition.managed_table managed
  WHERE managed.id = rollup_row.table_id
$$;

CREATE OR REPLACE FUNCTION pgpartition.key_sql(key_type text, key numeric) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT pgpartition.key_literal(key_type, key) || CASE
    WHEN key_type IN ('date', 'timestamp', 'timestamptz') THEN '::' || key_type
    -- The end of a bucket may lie beyond a narrower type. Other keys give a literal their own.
    WHEN key_type LIKE 'epoch-%' THEN '::bigint'
    ELSE ''
  END
$$;

CREATE OR REPLACE FUNCTION pgpartition.key_of_source(source_row pgpartition.rollup_source)
RETURNS text
LANGUAGE sql IMMUTABLE AS $$
  SELECT coalesce('(' || source_row.key_expression || ')', quote_ident(source_row.key_column))
$$;

CREATE OR REPLACE FUNCTION pgpartition.bucket_sql(key_type text, key numeric) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT pgpartition.key_sql(
    CASE WHEN pgpartition.holds_wall_clock(key_type) THEN 'timestamp' ELSE 'timestamptz' END, key)
$$;

CREATE OR REPLACE FUNCTION pgpartition.within_sql(
  source_row pgpartition.rollup_source, span numrange)
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format(
    '%1$s >= %2$s AND %1$s < %3$s',
    pgpartition.key_of_source(source_row),
    pgpartition.key_sql(source_row.key_type, lower(span)),
    pgpartition.key_sql(source_row.key_type, upper(span)))
$$;

-- The lowest key of `rows` within a span, or with 'DESC' the highest.
CREATE OR REPLACE FUNCTION pgpartition.outer_key(
  source_row pgpartition.rollup_source, rows text, span numrange, direction text)
RETURNS numeric
LANGUAGE plpgsql AS $$
DECLARE
  printed text;
BEGIN
  EXECUTE format(
    'SELECT key::text
     FROM (SELECT %s FROM %s source WHERE %s) keys (key)
     ORDER BY keys.key %s
     LIMIT 1',
    pgpartition.key_of_source(source_row), rows, pgpartition.within_sql(source_row, span),
    direction)
  INTO printed;
  RETURN pgpartition.parse_key(source_row.key_type, printed);
END $$;

-- The whole buckets that a partition touches. An open end reaches as far as its rows do.
CREATE OR REPLACE FUNCTION pgpartition.buckets_of(
  rollup_row pgpartition.rollup, source_row pgpartition.rollup_source)
RETURNS numrange
LANGUAGE plpgsql AS $$
DECLARE
  grid jsonb := pgpartition.rollup_grid(rollup_row, source_row.key_type);
  usable numrange :=
    source_row.span * numrange(pgpartition.key_of('1000-01-01'), pgpartition.key_of('9000-01-01'));
  low numeric := CASE
    WHEN lower(usable) > lower(source_row.span)
      THEN pgpartition.outer_key(source_row, source_row.relation::text, usable, 'ASC')
    ELSE lower(usable)
  END;
  high numeric := CASE
    WHEN upper(usable) < upper(source_row.span)
      THEN pgpartition.outer_key(source_row, source_row.relation::text, usable, 'DESC')
    ELSE upper(usable) - 1
  END;
BEGIN
  IF low IS NULL OR high IS NULL THEN
    RETURN 'empty'::numrange;
  END IF;
  RETURN numrange((pgpartition.cell_at(grid, low)).low, (pgpartition.cell_at(grid, high)).high);
END $$;

-- The rows of `sources` as one table. A detached one has NULL in the columns that were added since.
-- One that may have been renamed is left out: an aggregate that needs it must fail, not count NULL.
CREATE OR REPLACE FUNCTION pgpartition.rows_sql(root regclass, sources pgpartition.rollup_source[])
RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  WITH usable AS (
    SELECT attnum, attname, format_type(atttypid, atttypmod) AS type
    FROM pg_attribute
    WHERE attrelid = root
      AND attnum > 0
      AND NOT attisdropped
      AND attname NOT IN (
        SELECT pgpartition.maybe_renamed(root, member.relation)
        FROM unnest(sources) member))
  SELECT '(' || string_agg(
    format(
      'SELECT %s FROM %s',
      (SELECT string_agg(
         CASE
           WHEN pgpartition.has_column(member.relation, attname) THEN quote_ident(attname)
           ELSE format('NULL::%s AS %I', type, attname)
         END,
         ', ' ORDER BY attnum)
       FROM usable),
      member.relation),
    ' UNION ALL ') || ')'
  FROM unnest(sources) member
$$;

-- Replaces the buckets of `span` by those of `sources`, or with `merging` adds to them.
CREATE OR REPLACE FUNCTION pgpartition.write_buckets(
  rollup_row pgpartition.rollup, sources pgpartition.rollup_source[], span numrange,
  merging boolean)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  managed pgpartition.managed_table := (
    SELECT recorded
    FROM pgpartition.managed_table recorded
    WHERE recorded.id = rollup_row.table_id);
  first_source pgpartition.rollup_source := sources[1];
  grid jsonb := pgpartition.rollup_grid(rollup_row, first_source.key_type);
  target text := rollup_row.target;
  bucket text := quote_ident(rollup_row.spec->>'bucketColumn');
  groups text[] := ARRAY(
    SELECT quote_ident(name)
    FROM jsonb_array_elements_text(rollup_row.spec->'groupBy') name);
  matches text := concat(
    format('t.%1$s = l.%1$s', bucket),
    (SELECT string_agg(format(' AND t.%1$s IS NOT DISTINCT FROM l.%1$s', name), '')
     FROM unnest(groups) name));
  totals record;
  rows text := pgpartition.rows_sql(pgpartition.relation_of(managed), sources);
  edges numeric[];
  query text;
BEGIN
  SELECT
    string_agg(quote_ident(total->>'name'), ', ') AS names,
    string_agg(total->>'sql', ', ') AS expressions,
    string_agg(
      format(
        CASE total->>'merge'
          WHEN 'add' THEN '%1$I = coalesce(t.%1$I + l.%1$I, t.%1$I, l.%1$I)'
          ELSE '%1$I = %2$s(t.%1$I, l.%1$I)'
        END,
        total->>'name', total->>'merge'),
      ', ') AS merges
  INTO totals
  FROM jsonb_array_elements(rollup_row.spec->'aggregates') total;
  PERFORM set_config('search_path', format('%I, public, pg_temp', managed.schema_name), true);

  IF NOT merging THEN
    EXECUTE format(
      '%1$s WHERE %2$s >= %3$s AND %2$s < %4$s AND %5$s',
      pgpartition.deletion_from(rollup_row.target),
      bucket,
      pgpartition.bucket_sql(first_source.key_type, lower(span)),
      pgpartition.bucket_sql(first_source.key_type, upper(span)),
      coalesce(first_source.condition, 'true'));
  END IF;

  -- Each round writes up to 5000 buckets, and the next begins at the first one that has a row.
  edges := ARRAY[lower(span)];
  WHILE edges[1] < upper(span) LOOP
    WHILE edges[cardinality(edges)] < upper(span) AND cardinality(edges) <= 5000 LOOP
      edges := edges || (pgpartition.cell_at(grid, edges[cardinality(edges)])).high;
    END LOOP;

    SELECT format(
      'SELECT (ARRAY[%s])[width_bucket(%s, %s)], %s
       FROM %s %I
       WHERE %s
       GROUP BY %s',
      string_agg(pgpartition.bucket_sql(first_source.key_type, edge), ', '),
      pgpartition.key_of_source(first_source),
      -- Only a literal for the whole array takes on the type of the key.
      CASE
        WHEN bool_and(edge_sql LIKE '%''') THEN quote_literal(array_agg(btrim(edge_sql, '''')))
        ELSE format('ARRAY[%s]', string_agg(edge_sql, ', '))
      END,
      array_to_string(groups || totals.expressions, ', '),
      rows, managed.table_name,
      pgpartition.within_sql(first_source, numrange(min(edge), max(edge))),
      array_to_string('1'::text || groups, ', '))
    INTO query
    FROM unnest(edges) edge, pgpartition.key_sql(first_source.key_type, edge) edge_sql;
    EXECUTE format(
      CASE
        WHEN merging THEN
          'WITH l (%2$s) AS (%3$s),
             merged AS (UPDATE %1$s t SET %4$s FROM l WHERE %5$s)
           INSERT INTO %1$s (%2$s)
           SELECT *
           FROM l
           WHERE NOT EXISTS (SELECT FROM %1$s t WHERE %5$s)'
        ELSE 'INSERT INTO %1$s (%2$s) %3$s'
      END,
      target,
      array_to_string(bucket || groups || totals.names, ', '),
      query, totals.merges, matches);

    EXIT WHEN edges[cardinality(edges)] >= upper(span);
    edges := ARRAY[pgpartition.outer_key(
      first_source, rows, numrange(edges[cardinality(edges)], upper(span)), 'ASC')];
    EXIT WHEN edges[1] IS NULL;
    edges := ARRAY[(pgpartition.cell_at(grid, edges[1])).low];
  END LOOP;
END $$;
