import type { Question } from "../../model/snapshot/question";
import { literal, type QualifiedName } from "../../model/sql/quote";
import { rowsOf } from "../sql/json-rows";
import { familyArray, nameOf } from "../sql/relations";

// What roles may do. Only the system catalogs are read, which any role may.

/** From PostgreSQL 16, a member of a role need neither inherit its rights nor be able to become it. */
export interface Membership {
  readonly isMember: boolean;
  readonly inherits: boolean;
  readonly maySet: boolean;
}

/** Nothing when the role does not exist. */
export function roleNamed(role: string): Question<Membership[]> {
  return rowsOf(`
    SELECT pg_has_role(oid, 'MEMBER') AS "isMember",
      pg_has_role(oid, 'USAGE') AS inherits,
      pg_has_role(
        oid, CASE WHEN current_setting('server_version_num')::int >= 160000 THEN 'SET' ELSE 'MEMBER' END
      ) AS "maySet"
    FROM pg_roles
    WHERE rolname = ${literal(role)}`);
}

/** The partitions whose owner's rights this role lacks. */
export function partitionsOfOthers(
  root: number,
): Question<{ name: QualifiedName; owner: string }[]> {
  return rowsOf(`
    SELECT ${nameOf("c.oid")} AS name, pg_get_userbyid(relowner) AS owner
    FROM pg_class c
    WHERE oid = ANY (${familyArray(root)}) AND NOT pg_has_role(relowner, 'USAGE')
    ORDER BY relname`);
}

const USERS_TABLES = `
  pg_class c JOIN pg_namespace n ON n.oid = relnamespace
  WHERE relkind IN ('r', 'p') AND NOT relispartition
    AND nspname !~ '^pg_' AND nspname NOT IN ('information_schema', 'pgpartition')
    AND NOT EXISTS (
      SELECT FROM pg_depend WHERE (classid, objid, deptype) = (c.tableoid, c.oid, 'e'))`;

/** The logins that read every table and write none, by grants that do not reach a new schema. */
export const DUMPING_ROLES: Question<string[]> = {
  sql: `ARRAY(
    SELECT rolname
    FROM pg_roles r
    WHERE rolcanlogin
      AND NOT pg_has_role(r.oid, 'pg_read_all_data', 'USAGE')
      AND NOT pg_has_role(r.oid, current_user, 'MEMBER')
      AND has_database_privilege(r.oid, current_database(), 'CONNECT')
      AND NOT EXISTS (
        SELECT FROM ${USERS_TABLES}
          AND (NOT has_table_privilege(r.oid, c.oid, 'SELECT')
            OR has_table_privilege(r.oid, c.oid, 'INSERT, UPDATE, DELETE')))
      AND (EXISTS (SELECT FROM ${USERS_TABLES}) OR (
        SELECT bool_and(privilege_type = 'SELECT')
        FROM pg_default_acl, aclexplode(defaclacl)
        WHERE defaclobjtype = 'r' AND grantee <> 0 AND pg_has_role(r.oid, grantee, 'USAGE')))
    ORDER BY 1)`,
};
