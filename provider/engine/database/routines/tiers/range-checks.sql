-- A tier's `minMax`: a check with the range of a column's values, by which queries skip a
-- partition.

-- Reads the range, and leaves the statement that records it for the budgeted part of the step.
CREATE OR REPLACE FUNCTION pgpartition.queue_range_check(
  leaf regclass, column_name text, check_name text, at_least text, at_most text)
RETURNS void
LANGUAGE plpgsql
\i exact-text.sql
AS $$
DECLARE
  ends text[];
BEGIN
  ends := pgpartition.value_of(format(
    'SELECT ARRAY[
       (SELECT %1$I::text FROM %2$s leaf WHERE %1$I IS NOT NULL ORDER BY leaf.%1$I LIMIT 1),
       (SELECT %1$I::text FROM %2$s leaf WHERE %1$I IS NOT NULL ORDER BY leaf.%1$I DESC LIMIT 1)]',
    column_name, leaf))::text[];
  PERFORM pgpartition.enqueue('{}', ARRAY[format(
    'ALTER TABLE %1$s DROP CONSTRAINT IF EXISTS %2$I;
     ALTER TABLE %1$s ADD CONSTRAINT %2$I CHECK (%3$s) NOT VALID',
    leaf, check_name,
    CASE
      WHEN ends[1] IS NULL THEN format('%I IS NULL', column_name)
      ELSE format(
        '%1$I %2$s %3$L AND %1$I %4$s %5$L', column_name, at_least, ends[1], at_most, ends[2])
    END)]);
END $$;
