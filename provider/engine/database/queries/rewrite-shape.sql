-- A hash of all that the targets of the rewrite `job` were made from. For a whole table that is its
-- columns alone, since a conversion follows the rest.
WITH RECURSIVE member (relation) AS (
  SELECT unnest(job.sources)::oid
  UNION ALL
  SELECT inhrelid
  FROM member
  JOIN pg_inherits ON inhparent = relation AND job.parent IS NOT NULL
),
defining (relation) AS (
  SELECT relation FROM member WHERE job.parent IS NOT NULL
  UNION ALL
  SELECT job.parent
)
SELECT md5(string_agg(fact, ',' ORDER BY fact COLLATE "C"))
FROM (
  SELECT string_agg(
    concat_ws(
      ' ', attname, atttypid::regtype, atttypmod, attcollation::regcollation, attnotnull,
      (SELECT pg_get_expr(adbin, adrelid)
       FROM pg_attrdef
       WHERE (adrelid, adnum) = (attrelid, attnum) AND attgenerated <> '')),
    ',' ORDER BY attnum)
  FROM pg_attribute
  WHERE attrelid = job.sources[1] AND attnum > 0 AND NOT attisdropped
  UNION ALL
  SELECT concat_ws(
    ' ', oid, oid::regclass, pg_partition_root(oid), relpartbound, reloptions,
    (SELECT inhdetachpending FROM pg_inherits WHERE inhrelid = oid AND inhseqno = 1),
    ARRAY(
      SELECT own.oid
      FROM pg_constraint own
      WHERE conrelid = pg_class.oid AND conparentid = 0 AND conname !~ '^pgpartition_'
      UNION ALL
      SELECT indexrelid FROM pg_index WHERE indrelid = pg_class.oid AND indisvalid
      UNION ALL
      SELECT own.oid FROM pg_attrdef own WHERE adrelid = pg_class.oid
      ORDER BY 1),
    ARRAY(
      SELECT concat(own.oid, tgenabled)
      FROM pg_trigger own
      WHERE tgrelid = pg_class.oid AND NOT tgisinternal AND tgname !~ '^pgpartition_'
      ORDER BY own.oid))
  FROM pg_class
  WHERE oid = ANY (ARRAY(TABLE defining))
  UNION ALL
  -- Another table may have taken the name since.
  SELECT ((relnamespace::regnamespace::text, relname::text)
    = (quote_ident(schema_name), table_name))::text
  FROM pg_class, pgpartition.managed_table managed
  WHERE (pg_class.oid, managed.id)
    = (coalesce(pg_partition_root(job.parent), job.sources[1]), job.table_id)
  UNION ALL
  -- These decide how writes have to be captured, and where the targets may lie.
  SELECT concat_ws(
    ' ',
    EXISTS (
      SELECT FROM pg_subscription_rel
      WHERE srrelid = job.sources[1] OR pg_partition_root(srrelid) = pg_partition_root(job.parent)),
    EXISTS (SELECT FROM pg_publication WHERE puballtables),
    EXISTS (
      SELECT FROM pg_depend
      WHERE classid = to_regclass('pg_publication_namespace')
        AND refclassid = 'pg_namespace'::regclass
        AND refobjid = (SELECT relnamespace FROM pg_class WHERE oid = job.sources[1])))
) facts (fact)
