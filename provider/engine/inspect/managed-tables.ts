import { readSqlFile } from "../database/sql-files";
import type { QualifiedName } from "../model/sql/quote";
import type { ReadTransaction } from "./read-database";

const RECORD_NAMES = `
  SELECT schema_name AS schema, table_name AS name
  FROM pgpartition.managed_table m`;

export const OTHER_OWNERS_TABLES = readSqlFile("queries", "other-owners-tables.sql");

const AWAITS_A_DROP = `
  id IN (SELECT table_id FROM pgpartition.kept_table WHERE cause <> 'set aside')
  AND EXISTS (
    SELECT FROM pg_class c
    JOIN pg_namespace n ON n.oid = relnamespace
    WHERE (nspname, relname) = (m.schema_name::name, m.table_name::name))`;

/** Every table that maintenance has work for, now or later. */
export async function listManagedTables({
  session,
  server,
}: ReadTransaction): Promise<QualifiedName[]> {
  if (server.catalog.version === 0) return [];
  return session.query<QualifiedName>(`
    ${RECORD_NAMES}
    WHERE spec IS NOT NULL
      OR policy IS NOT NULL
      OR id IN (
        SELECT table_id FROM pgpartition.conversion UNION SELECT table_id FROM pgpartition.move)
      OR EXISTS (SELECT FROM pgpartition.expired_partition WHERE table_id = m.id AND restoring)
      ${server.catalog.version > 1 ? `OR id IN (SELECT table_id FROM pgpartition.rewrite) OR ${AWAITS_A_DROP}` : ""}
    ORDER BY 1, 2`);
}

/** Those that are left to another owner's runner. */
export function listOtherOwnersTables({
  session,
  server,
}: ReadTransaction): Promise<QualifiedName[]> {
  if (server.catalog.version === 0) return Promise.resolve([]);
  return session.query<QualifiedName>(
    `${RECORD_NAMES} WHERE id IN (SELECT id FROM (${OTHER_OWNERS_TABLES}) other)`,
  );
}

/** The table that a resource holds, whatever its arguments now call it. */
export async function findTableOfHolder(
  { session, server }: ReadTransaction,
  holder: string | undefined,
): Promise<QualifiedName | undefined> {
  if (server.catalog.version === 0 || holder === undefined) return undefined;
  const held = `${RECORD_NAMES} WHERE $1 IN (spec_holder, policy_holder)`;
  return (await session.query<QualifiedName>(held, [holder]))[0];
}

export async function findSourceOfRollup(
  { session, server }: ReadTransaction,
  holder: string,
): Promise<QualifiedName | undefined> {
  if (server.catalog.version === 0) return undefined;
  const [source] = await session.query<QualifiedName>(
    `SELECT schema_name AS schema, table_name AS name
     FROM pgpartition.managed_table
     WHERE id = (SELECT table_id FROM pgpartition.rollup WHERE holder = $1)`,
    [holder],
  );
  return source;
}
