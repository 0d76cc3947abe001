-- The objects of others that would stop the table `leaving`, with its partitions, from being
-- dropped.
-- OFFSET 0 keeps the planner to index look-ups: it cannot tell how few rows a recursion has.
WITH RECURSIVE family (relation) AS (
  SELECT leaving::oid
  UNION ALL
  SELECT inhrelid
  FROM family,
    LATERAL (SELECT inhrelid FROM pg_inherits WHERE inhparent = relation OFFSET 0) below
)
SELECT string_agg(
  DISTINCT regexp_replace(pg_describe_object(classid, objid, 0), '^rule _RETURN on ', ''),
  ', ')
FROM family,
  LATERAL (
    SELECT tableoid, oid
    FROM pg_class
    WHERE oid = relation
    UNION ALL
    SELECT 'pg_type'::regclass, reltype
    FROM pg_class
    WHERE oid = relation
  ) used (class_id, object_id),
  LATERAL (
    SELECT *
    FROM pg_depend
    WHERE (refclassid, refobjid, deptype) = (class_id, object_id, 'n')
    OFFSET 0
  ) dependent
WHERE NOT EXISTS (
  -- It is part of one of these tables, or of a foreign key to their parent, and goes by itself.
  SELECT FROM pg_depend owner
  WHERE (owner.classid, owner.objid) = (dependent.classid, dependent.objid)
    AND (
      owner.deptype IN ('a', 'i')
        AND owner.refclassid = 'pg_class'::regclass
        AND owner.refobjid IN (TABLE family)
      OR owner.deptype = 'i'
        AND owner.refclassid = 'pg_constraint'::regclass))
