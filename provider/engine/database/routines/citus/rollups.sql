-- Citus cannot join a distributed table's aggregates with the local target in one statement. They
-- are gathered first, and stand in that statement as values.

-- Groups travel as text, in which a JSON null is not NULL.
CREATE OR REPLACE FUNCTION pgpartition.gathered_sql(context pgpartition.rollup_context, query text)
RETURNS text
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT format(
    'SELECT label %s, row_count, totals
     FROM pg_catalog.jsonb_to_recordset(%L)
       found (label bigint %s, row_count bigint, totals jsonb)',
    pgpartition.for_groups(context, 'g%1$s::%3$s AS g%1$s'),
    (SELECT coalesce(jsonb_agg(found ORDER BY found), '[]')
     FROM jsonb_array_elements(pgpartition.run_rollup_sql(context, format(
       'SELECT pg_catalog.jsonb_agg(printed)
        FROM (SELECT label %s, row_count, totals FROM (%s) found) printed',
       pgpartition.for_groups(context, 'g%1$s::text AS g%1$s'), query))) found),
    pgpartition.for_groups(context, 'g%1$s text'))
$$;

-- No snapshot spans two such queries, so the part is read on either side of the whole.
CREATE OR REPLACE FUNCTION pgpartition.gather_aggregates(
  context pgpartition.rollup_context, whole_query text, part_query text,
  OUT whole text, OUT part text)
LANGUAGE plpgsql AS $$
BEGIN
  part := pgpartition.gathered_sql(context, part_query);
  whole := part;
  IF whole_query <> part_query THEN
    whole := pgpartition.gathered_sql(context, whole_query);
    IF part <> pgpartition.gathered_sql(context, part_query) THEN
      RAISE 'another session has changed % meanwhile', context.root
        USING ERRCODE = :'stale_plan', HINT = 'Run the command again.';
    END IF;
  END IF;
END $$;
