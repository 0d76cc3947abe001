-- The rising sequence that fills the column `key_name` of the table `root`, if this role may read
-- it.
SELECT seqrelid::regclass::text AS name, seqincrement AS increment
FROM pg_attribute key_attribute
LEFT JOIN pg_attrdef
  ON (adrelid, adnum) = (attrelid, attnum)
    AND pg_get_expr(adbin, adrelid) ~ '^nextval[(][^()]*[)]$',
  LATERAL (
    SELECT refobjid
    FROM pg_depend
    WHERE (classid, objid, refclassid) =
      ('pg_attrdef'::regclass, pg_attrdef.oid, 'pg_class'::regclass)
    UNION ALL
    SELECT objid
    FROM pg_depend
    WHERE (refclassid, refobjid, refobjsubid, classid, deptype)
      = ('pg_class'::regclass, attrelid, attnum::integer, 'pg_class'::regclass, 'i')
  ) used (object_id)
JOIN pg_sequence ON seqrelid = object_id AND seqincrement > 0
WHERE (attrelid, attname) = (root::oid, key_name) AND has_table_privilege(seqrelid, 'SELECT')
