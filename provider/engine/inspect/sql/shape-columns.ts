import { nameOf } from "./relations";

const DEPENDENTS = `
  pg_depend
  WHERE (refclassid, refobjid, refobjsubid) = (c.tableoid, c.oid, a.attnum)`;

const columnNames = (table: string, numbers: string): string => `ARRAY(
  SELECT attname
  FROM unnest(${numbers}) WITH ORDINALITY listed (attnum, position)
  JOIN pg_attribute USING (attnum)
  WHERE attrelid = ${table}
  ORDER BY listed.position)`;

const action = (code: string): string => `
  CASE ${code}
    WHEN 'a' THEN 'no action'
    WHEN 'r' THEN 'restrict'
    WHEN 'c' THEN 'cascade'
    WHEN 'n' THEN 'set null'
    ELSE 'set default'
  END`;

const COLUMNS = `
  SELECT
    a.attname AS name,
    format_type(a.atttypid, a.atttypmod) AS type,
    CASE
      WHEN a.attcollation <> t.typcollation THEN a.attcollation::regcollation::text
    END AS collation,
    a.attnotnull AS "notNull",
    CASE WHEN a.attgenerated = '' THEN pg_get_expr(d.adbin, d.adrelid) END AS "default",
    CASE WHEN a.attgenerated <> '' THEN pg_get_expr(d.adbin, d.adrelid) END AS generated,
    a.attgenerated = 'v' AS virtual,
    CASE a.attidentity WHEN 'a' THEN 'always' WHEN 'd' THEN 'by default' END AS identity,
    col_description(c.oid, a.attnum) AS comment,
    ARRAY(
      SELECT jsonb_build_object('description', description, 'fixesType', fixes_type)
      FROM (
        SELECT DISTINCT
          regexp_replace(pg_describe_object(classid, objid, 0), '^rule _RETURN on ', ''),
          EXISTS (
            SELECT FROM pg_rewrite
            JOIN pg_class viewer ON viewer.oid = ev_class AND viewer.relkind = 'v'
            WHERE (pg_rewrite.tableoid, pg_rewrite.oid) = (classid, objid) AND rulename = '_RETURN'
            UNION ALL
            SELECT FROM pg_proc
            WHERE (pg_proc.tableoid, pg_proc.oid) = (classid, objid)
              AND proname !~ '^pgpartition_key_')
        FROM ${DEPENDENTS}
          AND classid::regclass::text ~ '^pg_(rewrite|policy|trigger|proc|publication_rel)$'
        ORDER BY 1
      ) users (description, fixes_type)) AS "usedBy",
    EXISTS (
      SELECT FROM ${DEPENDENTS}
        AND (objid IN (SELECT indexrelid FROM pg_index WHERE indrelid = c.oid)
          OR classid = 'pg_constraint'::regclass
            AND (SELECT contype FROM pg_constraint WHERE oid = objid) <> 'n')) AS constrained
  FROM pg_attribute a
  JOIN pg_type t ON t.oid = a.atttypid
  LEFT JOIN pg_attrdef d ON (d.adrelid, d.adnum) = (a.attrelid, a.attnum)
  WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
  ORDER BY a.attnum`;

// A foreign key to a partitioned table has a further row for each partition there.
export const CONSTRAINTS = `
  SELECT
    k.conname AS name,
    CASE k.contype
      WHEN 'p' THEN 'primary key'
      WHEN 'u' THEN 'unique'
      WHEN 'x' THEN 'exclusion'
      WHEN 'c' THEN 'check'
      ELSE 'foreign key'
    END AS kind,
    regexp_replace(pg_get_constraintdef(k.oid), ' NOT VALID$', '') AS definition,
    k.convalidated AS validated,
    ${columnNames("c.oid", "k.conkey")} AS columns,
    pg_get_expr(k.conbin, c.oid) AS expression,
    CASE WHEN k.contype = 'f' THEN json_build_object(
      'table', ${nameOf("k.confrelid")},
      'columns', ${columnNames("k.confrelid", "k.confkey")},
      'onDelete', ${action("k.confdeltype")},
      'onUpdate', ${action("k.confupdtype")})
    END AS "references"
  FROM pg_constraint k
  WHERE k.conrelid = c.oid
    AND k.contype IN ('p', 'u', 'x', 'c', 'f')
    AND NOT EXISTS (
      SELECT FROM pg_constraint whole WHERE whole.oid = k.conparentid AND whole.conrelid = c.oid)
  ORDER BY k.conname`;

export const INDEXES = `
  SELECT
    x.relname AS name,
    i.indisunique AS "unique",
    i.indisvalid AS valid,
    (SELECT spcname FROM pg_tablespace WHERE oid = x.reltablespace) AS tablespace,
    substr(
      pg_get_indexdef(x.oid),
      1 + length(format(
        'CREATE %sINDEX %I ON %s%I.%I ',
        CASE WHEN i.indisunique THEN 'UNIQUE ' END, x.relname,
        CASE WHEN x.relkind = 'I' THEN 'ONLY ' END, n.nspname, c.relname))) AS definition,
    EXISTS (
      SELECT FROM pg_constraint k
      WHERE k.conrelid = c.oid AND k.conindid = x.oid AND k.contype <> 'f') AS "constraint",
    ARRAY(
      SELECT json_build_object(
        'column', (
          SELECT attname FROM pg_attribute WHERE attrelid = c.oid AND attnum = i.indkey[key]),
        'operatorClass', (SELECT opcname FROM pg_opclass WHERE oid = i.indclass[key]),
        'collation', (SELECT collname FROM pg_collation WHERE oid = i.indcollation[key]))
      FROM generate_series(0, i.indnkeyatts - 1) key) AS keys
  FROM pg_index i
  JOIN pg_class x ON x.oid = i.indexrelid
  WHERE i.indrelid = c.oid
  ORDER BY x.relname`;

const GRANTS = `
  SELECT
    CASE grantee WHEN 0 THEN 'public' ELSE pg_get_userbyid(grantee) END AS role,
    array_agg(DISTINCT lower(privilege_type)) AS privileges
  FROM aclexplode(c.relacl)
  GROUP BY grantee`;

/** The select list for the `Shape` of the relation `c` in the schema `n`. */
export const SHAPE = `
  ARRAY(SELECT to_json(found) FROM (${COLUMNS}) found) AS columns,
  ARRAY(SELECT to_json(found) FROM (${CONSTRAINTS}) found) AS constraints,
  ARRAY(SELECT to_json(found) FROM (${INDEXES}) found) AS indexes,
  ARRAY(SELECT to_json(found) FROM (${GRANTS}) found) AS grants`;
