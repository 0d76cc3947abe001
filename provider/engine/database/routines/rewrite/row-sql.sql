-- SQL over a rewrite's rows. A row of a source goes by `s`, with its columns numbered, so that no
-- name of the user's can clash with one of ours. A row of the target goes by `t`.

-- The columns that both sides have. `unlimited` is the target's type without its limits, since a
-- cast to those would cut values off.
CREATE OR REPLACE FUNCTION pgpartition.shared_columns(job pgpartition.rewrite)
RETURNS TABLE (
  name name, alias text, limited text, unlimited text, is_required boolean, is_hashable boolean,
  as_text text)
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT
    attname,
    'column_' || attnum,
    format_type(atttypid, atttypmod),
    format_type(atttypid, -1),
    attnotnull,
    is_exact OR atttypid = ANY ('{numeric,float4,float8,bpchar,inet,jsonb}'::regtype[]),
    -- Values of other types, or under a collation, can differ and still hash alike.
    CASE WHEN NOT is_exact OR attcollation <> 0 THEN '::text COLLATE "C"' END
  FROM pg_attribute,
    LATERAL (
      SELECT atttypid = ANY (
        '{bool,int2,int4,int8,date,timestamp,timestamptz,uuid,text,varchar,bytea}'::regtype[])
    ) kind (is_exact)
  WHERE attrelid = job.target
    AND attnum > 0
    AND NOT attisdropped
    AND attgenerated = ''
    AND pgpartition.has_column(job.sources[1], attname)
  ORDER BY attnum
$$;

-- `pattern` gets each column's name, its alias, its two types, and any cast that its hash needs.
CREATE OR REPLACE FUNCTION pgpartition.each_column(job pgpartition.rewrite, pattern text)
RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT string_agg(format(pattern, quote_ident(name), alias, limited, unlimited, as_text), ', ')
  FROM pgpartition.shared_columns(job)
$$;

-- A hash of the whole row `s` or `t`, which is the same for both.
CREATE OR REPLACE FUNCTION pgpartition.row_hash_sql(job pgpartition.rewrite, side text) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT format(
    'pg_catalog.hash_record_extended(ROW(%s), 0)',
    pgpartition.each_column(
      job, CASE side WHEN 't' THEN 't.%1$s%5$s' ELSE 'CAST(s.%2$s AS %3$s)%5$s' END))
$$;

-- The same over the columns that an index can hash, with `prefix` before the target's.
CREATE OR REPLACE FUNCTION pgpartition.locator_sql(job pgpartition.rewrite, prefix text)
RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT 'pg_catalog.hash_record_extended(ROW('
    || string_agg(
         coalesce(prefix || quote_ident(name), format('CAST(s.%s AS %s)', alias, limited)), ', ')
    || '), 0)'
  FROM pgpartition.shared_columns(job)
  WHERE is_hashable
$$;

-- The condition by which a unique index finds `s` in the target, or NULL if there is none.
CREATE OR REPLACE FUNCTION pgpartition.key_match_sql(job pgpartition.rewrite) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT string_agg(format('t.%I %s CAST(s.%s AS %s)', name, clash, alias, limited), ' AND ')
    FILTER (WHERE name IS NOT NULL)
  FROM pg_index
  CROSS JOIN pgpartition.index_keys(indexrelid)
  LEFT JOIN pg_attribute ON (attrelid, attnum) = (indrelid, indkey[place - 1])
  LEFT JOIN pgpartition.shared_columns(job) ON name = attname AND is_required
  WHERE indrelid = coalesce(job.parent, job.target) AND indisunique AND indisvalid
    AND indpred IS NULL
  GROUP BY indexrelid, indisprimary
  HAVING count(name) = count(*)
  ORDER BY indisprimary DESC, indexrelid
  LIMIT 1
$$;

-- All rows of the sources, as a FROM item.
CREATE OR REPLACE FUNCTION pgpartition.source_rows_sql(job pgpartition.rewrite) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT format(
    '(%s) s', string_agg(format('SELECT %s FROM %s', columns, source), ' UNION ALL '))
  FROM unnest(job.sources) source, pgpartition.each_column(job, '%1$s AS %2$s') columns
$$;

-- Puts the rows `s` of `from_where` into the target.
CREATE OR REPLACE FUNCTION pgpartition.insertion_sql(job pgpartition.rewrite, from_where text)
RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT format(
    'INSERT INTO %s (%s) OVERRIDING SYSTEM VALUE SELECT %s FROM %s',
    job.target, pgpartition.each_column(job, '%1$s'),
    pgpartition.each_column(job, 'CAST(s.%2$s AS %4$s)'), from_where)
$$;

-- A trigger on a table above the sources also sees the rows of its other partitions.
CREATE OR REPLACE FUNCTION pgpartition.source_filter_sql(job pgpartition.rewrite) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT coalesce(
    string_agg('(' || coalesce(pg_get_partition_constraintdef(source), 'true') || ')', ' OR '),
    'true')
  FROM unnest(job.sources) source
  WHERE job.by_statement AND job.parent IS NOT NULL
$$;

-- Runs a statement that was put together here, and returns how many rows it wrote or found.
CREATE OR REPLACE FUNCTION pgpartition.run_on_rows(job pgpartition.rewrite, statement text)
RETURNS bigint
LANGUAGE plpgsql
\i exact-text.sql
SET jit = off
AS $$
BEGIN
  RETURN pgpartition.run(statement, pgpartition.rewritten_table(job));
END $$;
