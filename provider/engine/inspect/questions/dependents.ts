import type { Question } from "../../model/snapshot/question";
import type { Server } from "../../model/snapshot/snapshot";
import type { OwedKey } from "../../model/snapshot/table-record";
import type { QualifiedName } from "../../model/sql/quote";
import { nameOf } from "../sql/relations";

/** All that is tied to a table by its oid, and so has to be tied to the one that takes its name. */
export interface Dependents {
  readonly items: readonly Dependent[];
  /** Those of the table itself, and those of other tables that refer to it. */
  readonly keys: readonly (OwedKey & {
    readonly referencedColumns: readonly string[];
    readonly validated: boolean;
    readonly mine: boolean;
    readonly leaves: number;
  })[];
  /** The tables that inherit from it, other than as partitions. */
  readonly children: readonly {
    readonly oid: number;
    readonly name: QualifiedName;
    readonly nested: boolean;
  }[];
  readonly hasParent: boolean;
  readonly subscribed: boolean;
  readonly storage: readonly string[];
  readonly identityIndex?: string;
  /** Published along with the rest of its schema or its database. */
  readonly publishedWithAll: boolean;
}

export interface Dependent {
  readonly kind:
    | "trigger"
    | "rule"
    | "policy"
    | "view"
    | "function"
    | "statistics"
    | "publication"
    | "comment"
    | "other";
  readonly name: string;
  /** Runs before the tables change names. */
  readonly release?: string;
  /** Runs afterwards. Absent for what cannot be carried over. */
  readonly restore?: string;
  /** Whether this role may change it. */
  readonly mine: boolean;
  /** A trigger or a rule that diverts inserts to other tables. */
  readonly routes?: boolean;
  /** A table other than this one that `restore` locks. */
  readonly locks?: QualifiedName;
}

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

// The definitions name the table, so once the new one has that name they are about the new one.
const items = ({ version }: Server): string => `
  WITH users AS (
    SELECT DISTINCT classid::regclass::text AS catalog, objid
    FROM pg_depend
    WHERE refclassid = c.tableoid AND refobjid = c.oid)
  SELECT
    'trigger' AS kind,
    tgname::text AS name,
    format('DROP TRIGGER %I ON %s', tgname, c.oid::regclass) AS release,
    CASE WHEN tgtype & 1 = 0 OR coalesce(tgoldtable, tgnewtable) IS NULL THEN
      pg_get_triggerdef(t.oid)
      || CASE tgenabled
        WHEN 'O' THEN ''
        ELSE format(
          E';\\nALTER TABLE %s %s TRIGGER %I',
          c.oid::regclass,
          CASE tgenabled
            WHEN 'D' THEN 'DISABLE'
            WHEN 'A' THEN 'ENABLE ALWAYS'
            ELSE 'ENABLE REPLICA'
          END,
          tgname)
      END
      || ${comment("format('TRIGGER %I ON %s', tgname, c.oid::regclass)", "t.oid", "pg_trigger")}
    END AS restore,
    has_function_privilege(tgfoid, 'EXECUTE') AS mine,
    tgtype & 7 = 7
      AND prosrc ~* 'insert\\s+into'
      AND (prosrc ~* 'return\\s+null' OR tgname ~ '_part_trig$') AS routes,
    NULL::jsonb AS locks
  FROM pg_trigger t
  JOIN pg_proc p ON p.oid = tgfoid
  WHERE tgrelid = c.oid AND NOT tgisinternal AND tgname !~ '^pgpartition_capture'
  UNION ALL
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
      ';'),
    pg_has_role(v.relowner, 'USAGE'),
    v.oid = c.oid AND r.ev_type = '3' AND r.is_instead,
    CASE WHEN v.oid <> c.oid THEN ${nameOf("v.oid")} END
  FROM users
  JOIN pg_rewrite r ON r.oid = objid AND catalog = 'pg_rewrite'
  JOIN pg_class v ON v.oid = r.ev_class
  UNION ALL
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
    CASE WHEN v.oid <> c.oid THEN ${nameOf("v.oid")} END
  FROM users
  JOIN pg_policy y ON y.oid = objid AND catalog = 'pg_policy'
  JOIN pg_class v ON v.oid = polrelid
  UNION ALL
  SELECT
    'function',
    p.oid::regprocedure::text,
    NULL,
    pg_get_functiondef(p.oid),
    pg_has_role(proowner, 'USAGE'),
    NULL,
    NULL
  FROM users
  JOIN pg_proc p ON p.oid = objid AND catalog = 'pg_proc'
  WHERE proname !~ '^pgpartition_key_'
  UNION ALL
  SELECT
    'statistics',
    stxname,
    format('DROP STATISTICS %s.%I', stxnamespace::regnamespace, stxname),
    pg_get_statisticsobjdef(oid),
    pg_has_role(stxowner, 'USAGE'),
    NULL,
    NULL
  FROM pg_statistic_ext
  WHERE stxrelid = c.oid
  UNION ALL
  SELECT
    'publication',
    pubname,
    format('ALTER PUBLICATION %I DROP TABLE ONLY %s', pubname, c.oid::regclass),
    format('ALTER PUBLICATION %I ADD TABLE %s', pubname, c.oid::regclass)
      ${
        version >= 15
          ? `|| coalesce(
               (SELECT ' (' || string_agg(quote_ident(attname), ', ') || ')'
                FROM pg_attribute
                WHERE attrelid = c.oid AND attnum = ANY (prattrs::int2[])),
               '')
             || coalesce(' WHERE (' || pg_get_expr(prqual, c.oid) || ')', '')`
          : ""
      },
    pg_has_role(pubowner, 'USAGE'),
    NULL,
    NULL
  FROM pg_publication_rel
  JOIN pg_publication u ON u.oid = prpubid
  WHERE prrelid = c.oid
  UNION ALL
  SELECT
    'comment',
    o.relname,
    NULL,
    format(
      'COMMENT ON %s %s IS %L',
      CASE o.oid WHEN c.oid THEN 'TABLE' ELSE 'INDEX' END, o.oid::regclass, description),
    true,
    NULL,
    NULL
  FROM pg_class o, obj_description(o.oid, 'pg_class') description
  WHERE description IS NOT NULL
    AND o.oid IN (
      SELECT c.oid UNION ALL SELECT indexrelid FROM pg_index WHERE indrelid = c.oid AND indisvalid)
  UNION ALL
  SELECT
    'other',
    pg_describe_object(classid, objid, objsubid) || ', which uses its row type',
    NULL,
    NULL,
    true,
    NULL,
    NULL
  FROM pg_depend
  WHERE refclassid = 'pg_type'::regclass
    AND refobjid IN (SELECT c.reltype UNION ALL SELECT typarray FROM pg_type WHERE oid = c.reltype)
    AND deptype = 'n'
    AND pg_describe_object(classid, objid, objsubid) !~ 'pgpartition_key_'
    AND (classid::regclass::text, objid) NOT IN (TABLE users)`;

const KEYS = `
  SELECT
    ${nameOf("k.conrelid")} AS "table",
    k.conname AS name,
    pg_get_constraintdef(k.oid) AS definition,
    ${nameOf("k.confrelid")} AS "references",
    ARRAY(
      SELECT attname
      FROM pg_attribute
      WHERE attrelid = k.confrelid AND attnum = ANY (k.confkey)) AS "referencedColumns",
    k.convalidated AS validated,
    (SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = k.conrelid) AS mine,
    (SELECT greatest(1, count(*))
     FROM pg_partition_tree(k.conrelid)
     WHERE isleaf AND k.conrelid <> c.oid) AS leaves
  FROM pg_constraint k
  WHERE k.contype = 'f' AND k.conparentid = 0 AND c.oid IN (k.conrelid, k.confrelid)`;

const list = (sql: string, order: string): string =>
  `ARRAY(SELECT to_json(found) FROM (${sql}) found ORDER BY ${order})`;

/** SQL for the `Dependents` as JSON text, which is the same for as long as they are. */
export function dependentsSql(oid: number, server: Server): string {
  const children = `
    SELECT
      inhrelid::bigint AS oid,
      ${nameOf("inhrelid")} AS name,
      EXISTS (SELECT FROM pg_inherits below WHERE below.inhparent = i.inhrelid) AS nested
    FROM pg_inherits i
    WHERE inhparent = c.oid AND c.relkind = 'r'`;
  const inSchema =
    server.version >= 15
      ? "OR EXISTS (SELECT FROM pg_publication_namespace WHERE pnnspid = c.relnamespace)"
      : "";
  return `
    SELECT json_strip_nulls(json_build_object(
      'items', ${list(items(server), "kind, name, restore")},
      'keys', ${list(KEYS, 'name, "table"')},
      'children', ${list(children, "oid")},
      'hasParent', EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid),
      'subscribed', EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = c.oid),
      'storage', coalesce(c.reloptions, '{}'),
      'identityIndex', (
        SELECT relname
        FROM pg_index
        JOIN pg_class ON oid = indexrelid
        WHERE indrelid = c.oid AND indisreplident),
      'publishedWithAll', EXISTS (SELECT FROM pg_publication WHERE puballtables) ${inSchema}))::text
    FROM pg_class c
    WHERE c.oid = ${oid}`;
}

export function dependentsOf(
  oid: number,
  server: Server,
): Question<Dependents & { readonly text: string }> {
  return {
    sql: dependentsSql(oid, server),
    decode: (text: string) => ({ ...(JSON.parse(text) as Dependents), text }),
  };
}

export const LOGICAL_SLOTS: Question<string[]> = {
  sql: "ARRAY(SELECT slot_name FROM pg_replication_slots WHERE database = current_database() ORDER BY 1)",
};
