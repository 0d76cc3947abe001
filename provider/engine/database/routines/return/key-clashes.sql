-- Rows of a held table whose keys another row has too.

-- The key of an index as SQL, and the operator by which two of them clash.
CREATE OR REPLACE FUNCTION pgpartition.index_keys(index_id oid)
RETURNS TABLE (place integer, expression text, clash text)
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
  SELECT
    place,
    concat(
      '(', pg_get_indexdef(index_id, place, false), ')',
      ' COLLATE ' || nullif(indcollation[place - 1], 0)::regcollation),
    format('OPERATOR(%s.%s)', oprnamespace::regnamespace, oprname)
  FROM pg_index, generate_series(1, indnkeyatts) place, pg_operator
  WHERE indexrelid = index_id
    AND pg_operator.oid = coalesce(
      (SELECT conexclop[place]
       FROM pg_constraint
       WHERE conrelid = indrelid AND conindid = index_id AND contype <> 'f'),
      -- Strategy 3 is a B-tree's equality.
      (SELECT amopopr
       FROM pg_opclass
       JOIN pg_amop ON (amopfamily, amoplefttype, amoprighttype) = (opcfamily, opcintype, opcintype)
       WHERE pg_opclass.oid = indclass[place - 1] AND amopstrategy = 3))
$$;

-- The condition for the rows of `older` that an index would not allow beside a row of `newer`,
-- which is a FROM item. `further` may compare the two sides' `row_id`.
CREATE OR REPLACE FUNCTION pgpartition.clash_predicate(
  index_id oid, older regclass, newer text, newer_predicate text, further text DEFAULT 'true')
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format(
    '(%8$s, ctid) IN (
       SELECT older.table_id, older.row_id
       FROM (SELECT %8$s AS table_id, ctid AS row_id, %1$s FROM %2$s WHERE %3$s) older
       JOIN (SELECT ctid AS row_id, %1$s FROM %4$s WHERE (%3$s) AND (%5$s)) newer
         ON %6$s AND %7$s)',
    string_agg(format('%s AS key_%s', expression, place), ', '),
    older,
    coalesce(min(pg_get_expr(indpred, indrelid)), 'true'),
    newer,
    newer_predicate,
    string_agg(
      format(
        CASE
          -- By way of jsonb, since PostgreSQL 14 has no such column.
          WHEN (to_jsonb(pg_index)->'indnullsnotdistinct')::boolean THEN
            '(older.key_%1$s %2$s newer.key_%1$s
              OR older.key_%1$s IS NULL AND newer.key_%1$s IS NULL)'
          ELSE 'older.key_%1$s %2$s newer.key_%1$s'
        END,
        place, clash),
      ' AND '),
    further,
    pgpartition.row_home(older))
  FROM pg_index, pgpartition.index_keys(index_id)
  WHERE indexrelid = index_id
$$;

-- The application could not see the rows of `held`, and may have written their keys again. Those
-- newer rows, which are about to come from `source`, win.
CREATE OR REPLACE FUNCTION pgpartition.set_aside_clashes(
  held regclass, source regclass, predicate text)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  unique_index record;
  resume text[] := CASE WHEN row_security_active(source) THEN pgpartition.mute_triggers(source) END;
  has_rows boolean;
BEGIN
  has_rows := pgpartition.has_rows(source, predicate);
  FOR unique_index IN
    SELECT indexrelid, indrelid::regclass AS leaf
    FROM pg_index
    JOIN pg_class ON oid = indrelid AND relkind = 'r'
    WHERE indrelid IN (SELECT pgpartition.family(held))
      AND (indisunique OR indisexclusion)
      AND pgpartition.is_heap(indrelid)
      AND has_rows
  LOOP
    PERFORM pgpartition.set_aside(
      unique_index.leaf,
      pgpartition.clash_predicate(
        unique_index.indexrelid, unique_index.leaf, source::text,
        concat_ws(
          ' AND ', '(' || predicate || ')', pg_get_partition_constraintdef(unique_index.leaf))),
      'their keys were written again while they were out of the table');
  END LOOP;
  PERFORM pgpartition.run_all(coalesce(resume, '{}'));
END $$;
