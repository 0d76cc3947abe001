import type { Question } from "../../model/snapshot/question";
import type { Constraint } from "../../model/snapshot/shape";
import { PARTITION_PLACEHOLDER } from "../../model/spec/template-spec";
import { rowsOf } from "../sql/json-rows";
import { CONSTRAINTS, INDEXES } from "../sql/shape-columns";

/** Something that a table has for itself, and not from the table that it is a partition of. */
export interface OwnObject {
  readonly table: number;
  readonly kind:
    | Constraint["kind"]
    | "index"
    | "unique index"
    | "storage parameter"
    | "replica identity"
    | "unlogged"
    | "trigger"
    | "row security"
    | "policy"
    | "grant";
  readonly name: string;
  /** The same for equal objects: an index from `USING` on, a constraint, a setting, or a statement for `onCreate`. */
  readonly definition: string;
  readonly isValid: boolean;
  /** For an index: whether it stands behind the constraint of the same name. */
  readonly isConstraint?: boolean;
  readonly constraint?: Constraint;
}

const PARTITION = `'${PARTITION_PLACEHOLDER}'`;
const roleName = (role: string): string =>
  `CASE ${role} WHEN 0 THEN 'PUBLIC' ELSE ${role}::regrole::text END`;

// Objects are often named after their partition.
const unprefixed = (name: string): string => `replace(${name}, c.relname, 'partition')`;

const OBJECTS = `
  SELECT
    CASE WHEN "unique" THEN 'unique index' ELSE 'index' END AS kind,
    name::text, definition, valid AS "isValid", "constraint" AS "isConstraint", NULL::json AS "constraint"
  FROM (${INDEXES}) found
  WHERE NOT (SELECT relispartition FROM pg_class WHERE (relnamespace, relname) = (c.relnamespace, name))
  UNION ALL
  SELECT kind, name, definition, validated, NULL, to_json(found)
  FROM (${CONSTRAINTS}) found
  JOIN pg_constraint own ON (own.conrelid, own.conname, own.coninhcount, own.conparentid) = (c.oid, name, 0, 0)
  WHERE name !~ '^pgpartition_'
  UNION ALL
  SELECT kind, name, definition, true, NULL, NULL
  FROM (
    SELECT 'storage parameter', split_part(option, '=', 1), option
    FROM unnest(c.reloptions || ARRAY(SELECT 'toast.' || unnest(reloptions) FROM pg_class WHERE oid = c.reltoastrelid)) option
    UNION ALL
    SELECT 'replica identity', '', CASE c.relreplident WHEN 'f' THEN 'full' WHEN 'n' THEN 'nothing' ELSE 'index' END
    WHERE c.relreplident NOT IN ('d', coalesce(root.relreplident, 'd'))
    UNION ALL
    SELECT 'unlogged', '', '' WHERE c.relpersistence = 'u'
    UNION ALL
    SELECT 'trigger', tgname, replace(
      replace(pg_get_triggerdef(oid), format(' ON %s ', c.oid::regclass), ' ON ' || ${PARTITION} || ' '),
      format('TRIGGER %I ', tgname), format('TRIGGER %I ', ${unprefixed("tgname")}))
    FROM pg_trigger
    WHERE tgrelid = c.oid AND (tgisinternal, tgparentid) = (false, 0) AND tgenabled <> 'D' AND tgname !~ '^pgpartition_'
    UNION ALL
    SELECT 'row security', '', format('ALTER TABLE %s %s ROW LEVEL SECURITY', ${PARTITION}, verb)
    FROM (VALUES
      ('ENABLE', c.relrowsecurity AND NOT root.relrowsecurity),
      ('FORCE', c.relforcerowsecurity AND NOT root.relforcerowsecurity)) flags (verb, is_own)
    WHERE is_own
    UNION ALL
    SELECT 'policy', policyname, concat_ws(
      ' ',
      format('CREATE POLICY %I ON %s AS %s FOR %s TO', ${unprefixed("policyname")}, ${PARTITION}, permissive, cmd),
      (SELECT string_agg(quote_ident(role), ', ') FROM unnest(roles) role),
      'USING (' || qual || ')', 'WITH CHECK (' || with_check || ')')
    FROM pg_policies
    WHERE c.relrowsecurity AND (schemaname, tablename) = (n.nspname, c.relname)
      AND policyname NOT IN (SELECT polname FROM pg_policy WHERE polrelid = root.oid)
    UNION ALL
    SELECT 'grant', ${roleName("grantee")}, format(
      'GRANT %s ON %s TO %s', string_agg(DISTINCT privilege_type, ', '), ${PARTITION}, ${roleName("grantee")})
    FROM aclexplode(c.relacl)
    WHERE grantee NOT IN (c.relowner, root.relowner)
      AND (grantee, privilege_type) NOT IN (SELECT grantee, privilege_type FROM aclexplode(root.relacl))
    GROUP BY grantee
  ) others (kind, name, definition)`;

/** `tables` is SQL for an array of oids. */
export function ownObjectsOf(tables: string): Question<OwnObject[]> {
  return rowsOf(`
    SELECT c.oid::bigint AS "table", own.*
    FROM pg_class c
    JOIN pg_namespace n ON n.oid = c.relnamespace
    LEFT JOIN pg_class root ON root.oid = pg_partition_root(c.oid),
      LATERAL (${OBJECTS}) own
    WHERE c.oid = ANY (${tables}) AND c.relkind = 'r'
    ORDER BY c.oid DESC, kind, name`);
}
