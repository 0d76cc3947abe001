import type { Server } from "../../model/snapshot/snapshot";
import { nameOf } from "./relations";

// A query for each kind of `Dependent` of the relation `c`. All have the same columns: kind, name,
// release, restore, mine, routes, locks, onInsert.

const policySql = (verb: string, extra: string): string => `
  concat_ws(
    ' ',
    format('${verb} POLICY %I ON %s', polname, polrelid::regclass),
    ${extra}
    'USING (' || pg_get_expr(polqual, polrelid) || ')',
    'WITH CHECK (' || pg_get_expr(polwithcheck, polrelid) || ')')`;

const comment = (object: string, oid: string, catalog: string): string => `
  coalesce(
    ';' || E'\\n' || 'COMMENT ON ' || ${object}
      || ' IS ' || quote_literal(obj_description(${oid}, '${catalog}')),
    '')`;

const firingMode = (kind: string, name: string, mode: string, table: string): string => `
  CASE ${mode}
    WHEN 'O' THEN ''
    ELSE format(
      E';\\nALTER TABLE %s %s ${kind} %I',
      ${table}::regclass,
      CASE ${mode} WHEN 'D' THEN 'DISABLE' WHEN 'A' THEN 'ENABLE ALWAYS' ELSE 'ENABLE REPLICA' END,
      ${name})
  END`;

const OWN_POLICY = policySql(
  "CREATE",
  `CASE WHEN NOT polpermissive THEN 'AS RESTRICTIVE' END,
   'FOR', CASE polcmd
     WHEN 'r' THEN 'SELECT'
     WHEN 'a' THEN 'INSERT'
     WHEN 'w' THEN 'UPDATE'
     WHEN 'd' THEN 'DELETE'
     ELSE 'ALL'
   END,
   'TO', (
     SELECT string_agg(CASE role WHEN 0 THEN 'PUBLIC' ELSE role::regrole::text END, ', ')
     FROM unnest(polroles) role),`,
);

const TRIGGERS = `
  SELECT
    'trigger' AS kind,
    tgname::text AS name,
    format('DROP TRIGGER %I ON %s', tgname, c.oid::regclass) AS release,
    CASE WHEN tgtype & 1 = 0 OR coalesce(tgoldtable, tgnewtable) IS NULL THEN
      pg_get_triggerdef(t.oid)
      || ${firingMode("TRIGGER", "tgname", "tgenabled", "c.oid")}
      || ${comment("format('TRIGGER %I ON %s', tgname, c.oid::regclass)", "t.oid", "pg_trigger")}
    END AS restore,
    has_function_privilege(tgfoid, 'EXECUTE') AS mine,
    tgtype & 7 = 7
      AND prosrc ~* 'insert\\s+into'
      AND (prosrc ~* 'return\\s+null' OR tgname ~ '_part_trig$')
      AND (prosrc ~* '\\mexecute\\M' OR EXISTS (
        SELECT FROM pg_inherits
        JOIN pg_class child ON child.oid = inhrelid
        WHERE inhparent = c.oid AND strpos(lower(prosrc), lower(child.relname)) > 0)) AS routes,
    NULL::jsonb AS locks,
    CASE WHEN tgtype & 5 = 5 THEN jsonb_build_object(
      'isBefore', tgtype & 2 = 2, 'text', prosrc || ' ' || encode(tgargs, 'escape'))
    END AS "onInsert"
  FROM pg_trigger t
  JOIN pg_proc p ON p.oid = tgfoid
  WHERE tgrelid = c.oid AND NOT tgisinternal AND tgname !~ '^pgpartition_capture'`;

const RULES_AND_VIEWS = `
  SELECT
    CASE WHEN r.rulename = '_RETURN' THEN 'view' ELSE 'rule' END,
    CASE WHEN r.rulename = '_RETURN' THEN v.oid::regclass::text ELSE r.rulename END,
    CASE WHEN v.oid = c.oid THEN format('DROP RULE %I ON %s', r.rulename, c.oid::regclass) END,
    rtrim(
      CASE
        WHEN r.rulename <> '_RETURN' THEN
          regexp_replace(pg_get_ruledef(r.oid), '^CREATE', 'CREATE OR REPLACE')
        WHEN v.relkind = 'v' THEN format(
          'CREATE OR REPLACE VIEW %s %s AS %s',
          v.oid::regclass,
          'WITH (' || array_to_string(v.reloptions, ', ') || ')',
          pg_get_viewdef(v.oid))
      END,
      ';')
      || ${firingMode("RULE", "r.rulename", "r.ev_enabled", "v.oid")}
      || ${comment("format('RULE %I ON %s', r.rulename, v.oid::regclass)", "r.oid", "pg_rewrite")},
    pg_has_role(v.relowner, 'USAGE'),
    v.oid = c.oid AND r.ev_type = '3' AND r.is_instead,
    CASE WHEN v.oid <> c.oid THEN ${nameOf("v.oid")} END,
    NULL
  FROM users
  JOIN pg_rewrite r ON r.oid = objid AND catalog = 'pg_rewrite'
  JOIN pg_class v ON v.oid = r.ev_class`;

const POLICIES = `
  SELECT
    'policy',
    polname,
    NULL,
    CASE
      WHEN polrelid = c.oid THEN
        format(E'DROP POLICY IF EXISTS %I ON %s;\\n', polname, c.oid::regclass) || ${OWN_POLICY}
      ELSE ${policySql("ALTER", "")}
    END,
    pg_has_role(v.relowner, 'USAGE'),
    NULL,
    CASE WHEN v.oid <> c.oid THEN ${nameOf("v.oid")} END,
    NULL
  FROM users
  JOIN pg_policy y ON y.oid = objid AND catalog = 'pg_policy'
  JOIN pg_class v ON v.oid = polrelid`;

const FUNCTIONS = `
  SELECT
    'function',
    p.oid::regprocedure::text,
    NULL,
    pg_get_functiondef(p.oid),
    pg_has_role(proowner, 'USAGE'),
    NULL,
    NULL,
    NULL
  FROM users
  JOIN pg_proc p ON p.oid = objid AND catalog = 'pg_proc'
  WHERE proname !~ '^pgpartition_key_'`;

const STATISTICS = `
  SELECT
    'statistics',
    stxname,
    format('DROP STATISTICS %s.%I', stxnamespace::regnamespace, stxname),
    pg_get_statisticsobjdef(oid) || CASE
      WHEN stxstattarget >= 0 THEN format(
        E';\\nALTER STATISTICS %s.%I SET STATISTICS %s', stxnamespace::regnamespace, stxname, stxstattarget)
      ELSE ''
    END,
    pg_has_role(stxowner, 'USAGE'),
    NULL,
    NULL,
    NULL
  FROM pg_statistic_ext
  WHERE stxrelid = c.oid`;

const COLUMNS_AND_ROW_FILTER = `
  || coalesce(
    (SELECT ' (' || string_agg(quote_ident(attname), ', ') || ')'
     FROM pg_attribute
     WHERE attrelid = c.oid AND attnum = ANY (prattrs::int2[])),
    '')
  || coalesce(' WHERE (' || pg_get_expr(prqual, c.oid) || ')', '')`;

const publications = ({ version }: Server): string => `
  SELECT
    'publication',
    pubname,
    format('ALTER PUBLICATION %I DROP TABLE ONLY %s', pubname, c.oid::regclass),
    format('ALTER PUBLICATION %I ADD TABLE %s', pubname, c.oid::regclass)
      ${version >= 15 ? COLUMNS_AND_ROW_FILTER : ""},
    pg_has_role(pubowner, 'USAGE'),
    NULL,
    NULL,
    NULL
  FROM pg_publication_rel
  JOIN pg_publication u ON u.oid = prpubid
  WHERE prrelid = c.oid`;

const INDEX_STATISTICS = `
  SELECT
    'statistics', attrelid::regclass::text, NULL,
    format('ALTER INDEX %s ALTER %s SET STATISTICS %s', attrelid::regclass, attnum, attstattarget),
    true, NULL, NULL, NULL
  FROM pg_index
  JOIN pg_attribute ON attrelid = indexrelid AND attstattarget >= 0
  WHERE indrelid = c.oid AND indisvalid AND indkey[attnum - 1] = 0`;

// The lack of one is carried over too, since a copy may still have what has been removed.
const COMMENTS = `
  SELECT
    'comment',
    o.relname,
    NULL,
    format(
      'COMMENT ON %s %s IS %L',
      CASE o.oid WHEN c.oid THEN 'TABLE' ELSE 'INDEX' END, o.oid::regclass, description),
    true,
    NULL,
    NULL,
    NULL
  FROM pg_class o, obj_description(o.oid, 'pg_class') description
  WHERE (description IS NOT NULL OR o.relname !~ '_ix$')
    AND o.oid IN (
      SELECT c.oid
      UNION ALL
      SELECT indexrelid FROM pg_index WHERE indrelid = c.oid AND indisvalid)`;

// A foreign key's comment goes with the key, which comes back later.
const OTHER_COMMENTS = `
  SELECT 'comment', name, NULL, format('COMMENT ON %s IS %L', object, description), true, NULL, NULL, NULL
  FROM (
    SELECT conname, format('CONSTRAINT %I ON %s', conname, c.oid::regclass), tableoid, oid
    FROM pg_constraint
    WHERE conrelid = c.oid AND contype IN ('p', 'u', 'x', 'c')
    UNION ALL
    SELECT polname, format('POLICY %I ON %s', polname, c.oid::regclass), tableoid, oid
    FROM pg_policy
    WHERE polrelid = c.oid
    UNION ALL
    
    SELECT stxname, format('STATISTICS %s.%I', stxnamespace::regnamespace, stxname), tableoid, oid
    FROM pg_statistic_ext
    WHERE stxrelid = c.oid
  ) objects (name, object, class_id, object_id)
  LEFT JOIN pg_description ON (classoid, objoid) = (class_id, object_id)
  WHERE name !~ '^pgpartition_'`;

const FOREIGN_TRIGGERS = `
  SELECT
    'other', pg_describe_object(tableoid, oid, 0) || ', which names it after FROM',
    NULL, NULL, true, NULL, NULL, NULL
  FROM pg_trigger
  WHERE tgconstrrelid = c.oid AND tgrelid <> c.oid AND NOT tgisinternal`;

const IDENTITY_USERS = `
  SELECT
    'other', pg_describe_object(used.classid, used.objid, used.objsubid) || ', which uses the sequence of its identity',
    NULL, NULL, true, NULL, NULL, NULL
  FROM pg_depend own
  JOIN pg_depend used ON (used.refclassid, used.refobjid, used.deptype) = (own.classid, own.objid, 'n')
  WHERE (own.classid, own.refclassid, own.refobjid, own.deptype) = (c.tableoid, c.tableoid, c.oid, 'i')
    AND own.objid IN (SELECT seqrelid FROM pg_sequence)`;

const ROW_TYPE_USERS = `
  SELECT
    'other',
    pg_describe_object(classid, objid, objsubid) || ', which uses its row type',
    NULL,
    NULL,
    true,
    NULL,
    NULL,
    NULL
  FROM pg_depend
  WHERE refclassid = 'pg_type'::regclass
    AND refobjid IN (SELECT c.reltype UNION ALL SELECT typarray FROM pg_type WHERE oid = c.reltype)
    AND deptype = 'n'
    AND pg_describe_object(classid, objid, objsubid) !~ 'pgpartition_key_'
    AND (classid::regclass::text, objid) NOT IN (TABLE users)`;

// The definitions name the table, so once the new one has that name they are about the new one.
export const dependentItems = (server: Server): string => `
  WITH users AS (
    SELECT DISTINCT classid::regclass::text AS catalog, objid
    FROM pg_depend
    WHERE refclassid = c.tableoid AND refobjid = c.oid)
  ${TRIGGERS}
  UNION ALL ${RULES_AND_VIEWS}
  UNION ALL ${POLICIES}
  UNION ALL ${FUNCTIONS}
  UNION ALL ${STATISTICS}
  UNION ALL ${INDEX_STATISTICS}
  UNION ALL ${publications(server)}
  UNION ALL ${COMMENTS}
  UNION ALL ${OTHER_COMMENTS}
  UNION ALL ${FOREIGN_TRIGGERS}
  UNION ALL ${IDENTITY_USERS}
  UNION ALL ${ROW_TYPE_USERS}`;
