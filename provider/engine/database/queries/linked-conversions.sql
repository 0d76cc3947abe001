-- The other tables that a foreign key links with `converting`, and whose own conversion is in the
-- middle of moving that key.
SELECT DISTINCT other.table_id, other.source::text AS name
FROM pgpartition.conversion other
JOIN pg_constraint ON contype = 'f' AND other.source <> converting,
  coalesce(pg_partition_root(conrelid), conrelid) referrer,
  coalesce(pg_partition_root(confrelid), confrelid) referenced
WHERE CASE other.phase
  WHEN 'swapped'
    THEN (referrer, referenced) IN ((other.source, converting), (converting, other.source))
  ELSE (referrer, referenced) = (other.target, converting)
END
