-- Who else depends on the table or partition `watched`, as far as moving its rows goes.
WITH RECURSIVE below (relation) AS (
  SELECT watched::oid
  UNION ALL
  SELECT inhrelid FROM below JOIN pg_inherits ON inhparent = relation
),
line AS (
  SELECT oid, relnamespace, relkind, oid = coalesce(pg_partition_root(watched), watched) AS is_root
  FROM pg_class
  WHERE oid = ANY (ARRAY(TABLE below UNION SELECT pg_partition_ancestors(watched)::oid))
),
publishing AS (
  SELECT publication.*, scope, is_root
  FROM line,
    LATERAL (
      SELECT oid, 'database' FROM pg_publication WHERE puballtables AND is_root
      UNION ALL
      SELECT prpubid, 'table' FROM pg_publication_rel WHERE prrelid = line.oid
      UNION ALL
      -- By way of pg_depend, since PostgreSQL 14 has no such catalog.
      SELECT whole.refobjid, 'schema'
      FROM pg_depend part
      JOIN pg_depend whole USING (classid, objid)
      WHERE classid = to_regclass('pg_publication_namespace')
        AND (part.refclassid, part.refobjid) = ('pg_namespace'::regclass, relnamespace)
        AND whole.refclassid = 'pg_publication'::regclass
    ) found (publication_id, scope)
  JOIN pg_publication publication ON publication.oid = publication_id
)
SELECT
  EXISTS (TABLE publishing) AS is_published,
  -- A new table beside it would be published too. In this schema it is not, if the owner may use
  -- it.
  (SELECT CASE
     WHEN bool_or(scope = 'database') THEN 'database'
     WHEN bool_or(scope = 'schema') THEN coalesce(
       (SELECT 'database'
        FROM pg_namespace, pg_class
        WHERE nspname = 'pgpartition'
          AND pg_class.oid = watched
          AND NOT (has_schema_privilege(relowner, pg_namespace.oid, 'CREATE')
                   AND has_schema_privilege(relowner, pg_namespace.oid, 'USAGE'))),
       'schema')
   END
   FROM publishing) AS published_with,
  -- Its subscribers know the partitions by name.
  (SELECT min(pubname::text)
   FROM publishing
   WHERE NOT pubviaroot OR oid NOT IN (SELECT oid FROM publishing WHERE is_root)) AS by_partition,
  -- Its subscribers could not follow a row that is deleted and inserted again.
  (SELECT min(pubname::text)
   FROM publishing
   WHERE pubinsert <> pubdelete
     OR pubdelete AND EXISTS (
       SELECT FROM pg_class
       WHERE oid = ANY (ARRAY(
           SELECT oid FROM line WHERE relkind = 'r' OR is_root AND pubviaroot))
         AND relreplident <> 'f'
         AND NOT EXISTS (
           SELECT FROM pg_index
           WHERE indrelid = pg_class.oid
             AND CASE relreplident WHEN 'd' THEN indisprimary ELSE indisreplident END))
  ) AS misses_moves,
  -- What is tied to it by its oid, and would stay with it if another table took its place.
  (SELECT min(tie)
   FROM below,
     LATERAL (
       SELECT regexp_replace(pg_describe_object(classid, objid, 0), '^rule _RETURN on ', '')
       FROM pg_depend
       WHERE (refclassid, refobjid) = ('pg_class'::regclass, relation)
         AND (classid = ANY ('{pg_rewrite,pg_proc,pg_publication_rel}'::regclass[])
              OR classid = 'pg_constraint'::regclass AND EXISTS (
                SELECT FROM pg_constraint
                WHERE oid = objid AND confrelid = relation AND conparentid = 0)
              OR classid = 'pg_policy'::regclass AND EXISTS (
                SELECT FROM pg_policy WHERE oid = objid AND polrelid <> relation))
       UNION ALL
       SELECT pg_describe_object(classid, objid, objsubid)
       FROM pg_depend
       WHERE (refclassid, deptype) = ('pg_type'::regclass, 'n')
         AND refobjid = (SELECT reltype FROM pg_class WHERE oid = relation)
       UNION ALL
       SELECT 'a logical subscription' FROM pg_subscription_rel WHERE srrelid = relation
     ) ties (tie)) AS tied_by
