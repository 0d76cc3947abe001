/** A line for each fact about a table and the partitions below it. Equal schemas give equal lines. */
export function describeSchema(db, table = "events"): Promise<string[]> {
  return db.column(
    `WITH family AS (
       SELECT c.*, c.oid::regclass::text AS name FROM pg_class c
        WHERE c.oid = $1::regclass OR c.oid IN (SELECT relid FROM pg_partition_tree($1::regclass)))
     SELECT replace(line, current_user, 'owner') FROM (
       SELECT concat_ws(' ', name, pg_get_expr(relpartbound, oid), pg_get_partkeydef(oid), relowner::regrole,
                        relrowsecurity, relforcerowsecurity, relreplident, ARRAY(SELECT unnest(reloptions) ORDER BY 1)) FROM family
       UNION ALL
       SELECT concat_ws(' ', name, 'grants', privilege_type, grantee::regrole)
         FROM family, aclexplode(relacl) WHERE grantee <> relowner
       UNION ALL
       SELECT concat_ws(' ', name, 'column', attname, format_type(atttypid, atttypmod), attnotnull, attgenerated, pg_get_expr(adbin, adrelid),
                        CASE WHEN NOT relispartition THEN concat(attidentity, col_description(family.oid, attnum)) END)
         FROM family JOIN pg_attribute ON attrelid = family.oid AND attnum > 0 AND NOT attisdropped
         LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
       UNION ALL
       SELECT concat_ws(' ', name, 'constraint', CASE WHEN contype <> 'p' AND (conparentid = 0 OR confrelid NOT IN
                          (SELECT inhrelid FROM pg_inherits)) THEN conname END, pg_get_constraintdef(k.oid))
         FROM family JOIN pg_constraint k ON conrelid = family.oid AND contype <> 'n'
       UNION ALL
       SELECT concat_ws(' ', name, 'index', CASE WHEN NOT family.relispartition THEN x.relname END, indisunique, indisvalid,
                        x.relispartition, substring(pg_get_indexdef(x.oid) FROM ' USING .*'))
         FROM family JOIN pg_index ON indrelid = family.oid JOIN pg_class x ON x.oid = indexrelid
     ) lines (line) ORDER BY 1`,
    [table],
  );
}
