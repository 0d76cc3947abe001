import type { Session } from "../connection/database";
import type { QualifiedName } from "../sql/quote";
import { jsonRows, namesAsValues, WANTED } from "./json-rows";
import type { Shape } from "./snapshot";

const COLUMNS = `
  SELECT a.attname AS name, format_type(a.atttypid, a.atttypmod) AS type,
         CASE WHEN a.attcollation <> t.typcollation THEN a.attcollation::regcollation::text END AS collation,
         a.attnotnull AS "notNull",
         CASE WHEN a.attgenerated = '' THEN pg_get_expr(d.adbin, d.adrelid) END AS "default",
         CASE WHEN a.attgenerated <> '' THEN pg_get_expr(d.adbin, d.adrelid) END AS generated,
         a.attgenerated = 'v' AS virtual
    FROM pg_attribute a
    JOIN pg_type t ON t.oid = a.atttypid
    LEFT JOIN pg_attrdef d ON (d.adrelid, d.adnum) = (a.attrelid, a.attnum)
   WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
   ORDER BY a.attnum`;

// A foreign key to a partitioned table has a further row for each partition there.
const CONSTRAINTS = `
  SELECT k.conname AS name,
         CASE k.contype WHEN 'p' THEN 'primary key' WHEN 'u' THEN 'unique' WHEN 'x' THEN 'exclusion'
                        WHEN 'c' THEN 'check' ELSE 'foreign key' END AS kind,
         regexp_replace(pg_get_constraintdef(k.oid), ' NOT VALID$', '') AS definition,
         k.convalidated AS validated
    FROM pg_constraint k
   WHERE k.conrelid = c.oid AND k.contype IN ('p', 'u', 'x', 'c', 'f')
     AND NOT EXISTS (SELECT FROM pg_constraint whole WHERE whole.oid = k.conparentid AND whole.conrelid = c.oid)
   ORDER BY k.conname`;

const INDEXES = `
  SELECT x.relname AS name, i.indisunique AS "unique", i.indisvalid AS valid,
         substr(pg_get_indexdef(x.oid), 1 + length(format('CREATE %sINDEX %I ON %s%I.%I ',
           CASE WHEN i.indisunique THEN 'UNIQUE ' END, x.relname,
           CASE WHEN x.relkind = 'I' THEN 'ONLY ' END, n.nspname, c.relname))) AS definition
    FROM pg_index i JOIN pg_class x ON x.oid = i.indexrelid
   WHERE i.indrelid = c.oid
     AND NOT EXISTS (SELECT FROM pg_constraint k WHERE k.conrelid = c.oid AND k.conindid = x.oid AND k.contype <> 'f')
   ORDER BY x.relname`;

/** The shape of each of `tables`, in their order. */
export async function readShapes(
  session: Session,
  tables: readonly QualifiedName[],
): Promise<Shape[]> {
  if (tables.length === 0) return [];
  return jsonRows<Shape>(
    session,
    `SELECT ARRAY(SELECT to_json(found) FROM (${COLUMNS}) found) AS columns,
            ARRAY(SELECT to_json(found) FROM (${CONSTRAINTS}) found) AS constraints,
            ARRAY(SELECT to_json(found) FROM (${INDEXES}) found) AS indexes
       FROM ${WANTED}
       LEFT JOIN pg_namespace n ON n.nspname = wanted.schema
       LEFT JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = wanted.name
      ORDER BY wanted.position`,
    namesAsValues(tables),
  );
}
