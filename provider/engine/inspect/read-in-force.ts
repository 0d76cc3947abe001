import { Database, type Session } from "../database/connection/database";
import { hasState } from "../database/connection/sql-state";
import { readSqlFile } from "../database/sql-files";
import type { InForce } from "../model/snapshot/in-force";
import { qualified } from "../model/sql/quote";
import type { ReadTransaction } from "./read-database";
import { jsonRows } from "./sql/json-rows";

const inForceSql = (isCurrent: boolean): string => `
  WITH managed AS (
    SELECT m.*,
      jsonb_build_object('schema', schema_name, 'name', table_name) AS "table",
      NOT EXISTS (
        SELECT FROM pg_class WHERE oid = m.relation
        UNION ALL
        SELECT FROM pg_class c
        JOIN pg_namespace n ON n.oid = relnamespace
        WHERE (nspname, relname) = (m.schema_name::name, m.table_name::name)) AS "isGone",
      ${isCurrent ? "m.taken_from" : "NULL"} AS "takenFrom"
    FROM pgpartition.managed_table m),
  shown AS MATERIALIZED (
    SELECT pg_partition_root(ftrelid) AS root, count(*) AS "foreign",
      count(*) FILTER (WHERE ftrelid IN (SELECT relation FROM pgpartition.remote_table)) AS own
    FROM pg_foreign_table
    GROUP BY 1)
  SELECT 'table' AS kind, stack, spec_holder AS holder, NULL AS name, "table", NULL::jsonb AS target,
    "isGone", "takenFrom", "foreign", own AS "ownForeign"
  FROM managed
  LEFT JOIN shown ON root = relation
  WHERE spec IS NOT NULL OR spec_holder IS NOT NULL
  UNION ALL
  SELECT 'policy', stack, policy_holder, NULL, "table", NULL, "isGone", "takenFrom", NULL, NULL
  FROM managed
  WHERE policy IS NOT NULL OR policy_holder IS NOT NULL
  UNION ALL
  SELECT 'rollup', ${isCurrent ? "r" : "managed"}.stack, holder, NULL, "table", r.spec->'into',
    "isGone", NULL, NULL, NULL
  FROM pgpartition.rollup r
  JOIN managed ON managed.id = table_id
  WHERE holder IS NOT NULL
  UNION ALL
  SELECT 'schedule', stack, holder, name, NULL, NULL, NULL, NULL, NULL, NULL
  FROM pgpartition.schedule
  UNION ALL
  SELECT 'task', stack, holder, name, NULL, NULL, NULL, NULL, NULL, NULL
  FROM pgpartition.declared_task`;

/** Every declaration that the database holds, of any stack. */
export async function readInForce({ session, server }: ReadTransaction): Promise<InForce[]> {
  if (server.catalog.version === 0) return [];
  const rows = await jsonRows<InForce>(session, inForceSql(server.catalog.isCurrent));
  return rows.map((row) => {
    const named = row.target ?? row.table;
    return named ? { ...row, name: qualified(named) } : row;
  });
}

// A role that is a member of the owners can do as much without the schema.
const WRITERS = `
  WITH owner (oid) AS (
    SELECT DISTINCT relowner
    FROM pgpartition.managed_table
    JOIN pg_class ON oid = relation
    WHERE stack = $1),
  writer AS MATERIALIZED (
    SELECT candidate.oid
    FROM pg_roles candidate
    WHERE NOT rolsuper
      AND has_schema_privilege(candidate.oid, 'pgpartition', 'USAGE')
      AND EXISTS (
        SELECT FROM pg_class own
        WHERE relnamespace = 'pgpartition'::regnamespace
          AND relname IN ('managed_table', 'task', 'rollup', 'expired_partition', 'rewrite_target')
          AND has_any_column_privilege(candidate.oid, own.oid, 'INSERT, UPDATE')))
  SELECT rolname AS name
  FROM pg_roles member
  WHERE rolcanlogin
    AND EXISTS (SELECT FROM writer WHERE pg_has_role(member.oid, writer.oid, 'MEMBER'))
    AND NOT coalesce(
      (SELECT bool_and(pg_has_role(member.oid, owner.oid, 'MEMBER')) FROM owner),
      pg_has_role(member.oid, $2::name, 'MEMBER'))
    AND rolname <> session_user
  ORDER BY 1`;

/** The roles that can log in and write to the catalog, and do not own the tables of `stack`. */
export async function readCatalogWriters(
  { session, server }: ReadTransaction,
  stack: string,
): Promise<string[]> {
  if (server.catalog.version === 0) return [];
  const rows = await session.query<{ name: string }>(WRITERS, [stack, server.catalog.owner]);
  return rows.map(({ name }) => name);
}

/** Nothing on a service that does not tell. */
export async function readDatabaseId(database: Database): Promise<string | undefined> {
  try {
    const sql = `SELECT (${readSqlFile("queries", "database-id.sql")}) AS id`;
    return (await database.read((session) => session.query<{ id: string }>(sql)))[0]?.id;
  } catch (error) {
    if (hasState(error, "insufficient_privilege", "feature_not_supported")) return undefined;
    throw error;
  }
}

export async function readStackOfHolder(
  { session, server }: ReadTransaction,
  holder: string,
): Promise<string | undefined> {
  if (server.catalog.version === 0) return undefined;
  const [row] = await session.query<{ stack: string | null }>(
    `SELECT stack
     FROM pgpartition.managed_table
     WHERE $1 IN (spec_holder, policy_holder)
       OR id = (SELECT table_id FROM pgpartition.rollup WHERE holder = $1)
     UNION ALL SELECT stack FROM pgpartition.schedule WHERE holder = $1
     UNION ALL SELECT stack FROM pgpartition.declared_task WHERE holder = $1`,
    [holder],
  );
  return row?.stack ?? undefined;
}

export async function readCopiedStacks({ session, server }: ReadTransaction): Promise<string[]> {
  if (!server.catalog.isCurrent || server.catalog.access !== "write") return [];
  const rows = await session.query<{ name: string }>(
    "SELECT name FROM pgpartition.stack WHERE database_id <> pgpartition.database_id()",
  );
  return rows.map(({ name }) => name);
}

/** Those of `names`, which are SQL, that exist and are no partition. */
export async function readStandingAlone(
  session: Session,
  names: readonly string[],
): Promise<string[]> {
  const rows = await session.query<{ name: string }>(
    "SELECT name FROM unnest($1::text[]) name JOIN pg_class ON oid = to_regclass(name) AND NOT relispartition",
    [names],
  );
  return rows.map(({ name }) => name);
}
