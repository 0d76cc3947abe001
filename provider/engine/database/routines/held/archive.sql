-- Detached tables on their way to an archive.

-- The number of rows, a hash of them all, and the columns. In a heap, a row that is written has a
-- new place or a new xmin, so those stand for its values, which take far longer to print.
CREATE OR REPLACE FUNCTION pgpartition.content_fingerprint(source regclass) RETURNS text
LANGUAGE plpgsql
\i exact-text.sql
AS $$
DECLARE
  contents text;
  -- A virtual column or a label can change with no row written, and any type of the user's may have
  -- an enum within it.
  is_plain boolean := NOT pgpartition.is_distributed(source) AND NOT EXISTS (
    SELECT FROM pg_attribute
    WHERE attrelid = source AND (atttypid >= 16384 OR attgenerated = 'v')
    UNION ALL
    SELECT FROM pg_class
    WHERE oid IN (SELECT pgpartition.family(source))
      AND relkind <> 'p'
      AND pgpartition.is_heap(oid) IS NOT TRUE);
BEGIN
  contents := pgpartition.value_of(
    format(
      $sql$SELECT pg_catalog.concat_ws(' ', count(*), sum(pg_catalog.%s)) FROM %s r$sql$,
      CASE
        WHEN is_plain THEN 'hash_record_extended(ROW(r.tableoid, r.ctid, r.xmin), 0)'
        ELSE 'hashtextextended((r.*)::text, 0)'
      END,
      source),
    source);
  -- A column that has been replaced, or has traded names with another, has another number.
  RETURN concat_ws(
    ' ', contents, pgpartition.column_fingerprint(source),
    ARRAY(
      SELECT attnum
      FROM pg_attribute
      WHERE attrelid = source AND attnum > 0 AND NOT attisdropped AND is_plain
      ORDER BY attname));
END $$;

-- Moves a detached table, and the partitions below it, to the archive's schema or back.
CREATE OR REPLACE FUNCTION pgpartition.move_to_schema(detached regclass, destination text)
RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF to_regnamespace(quote_ident(destination)) IS NULL THEN
    PERFORM pgpartition.run((
      SELECT format('CREATE SCHEMA %I AUTHORIZATION %s', destination, relowner::regrole)
      FROM pg_class
      WHERE oid = detached));
  END IF;
  PERFORM pgpartition.run_all(ARRAY(
    SELECT format('ALTER TABLE %s SET SCHEMA %I', member, destination)
    FROM pgpartition.family(detached) member));
  UPDATE pgpartition.expired_partition
  SET schema_name = destination,
      home_schema = nullif(coalesce(home_schema, schema_name), destination)
  WHERE relation = detached;
EXCEPTION WHEN duplicate_table OR duplicate_object THEN
  RAISE 'a name that % needs is taken: %', detached, SQLERRM
    USING ERRCODE = :'refused',
      HINT = format(
        'Rename or drop that object in the schema %I%s.',
        destination,
        (SELECT ', or choose another archive.schema'
         FROM pgpartition.expired_partition
         WHERE relation = detached AND home_schema IS DISTINCT FROM destination
         LIMIT 1));
END $$;
