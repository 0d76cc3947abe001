import type { ReadingSession, Session } from "../../database/connection/database";
import { CATALOG_VERSION, readCatalogVersion } from "../../database/install-catalog";
import { PgPartitionError } from "../../model/error";
import type { Server } from "../../model/snapshot/snapshot";
import { jsonRows, microsecondsOf } from "../sql/json-rows";
import { enterCluster } from "./read-citus";

const OLDEST_VERSION = 14;

interface ServerRow extends Omit<Server, "now" | "direct" | "catalog"> {
  readonly now: string;
  readonly installed: boolean;
  readonly access: Server["catalog"]["access"];
  readonly owner?: string;
  readonly mayUpgrade: boolean;
}

export async function readServer(session: ReadingSession): Promise<Server> {
  const [row] = (await jsonRows<ServerRow>(
    session,
    `SELECT
       ${microsecondsOf("now()")} AS now,
       current_setting('server_version_num')::int / 10000 AS version,
       current_setting('server_version_num')::int % 10000 AS "minorVersion",
       current_setting('max_locks_per_transaction')::int * (
         current_setting('max_connections')::int
         + current_setting('max_prepared_transactions')::int) AS "lockCapacity",
       current_database() AS database,
       current_user AS role,
       EXISTS (SELECT FROM pg_extension WHERE extname = 'citus') AS "hasCitus",
       has_database_privilege(current_database(), 'CREATE') AS "canCreateSchemas",
       pg_is_in_recovery()
         OR current_setting('default_transaction_read_only')::boolean AS "readOnly",
       pg_get_userbyid(coalesce(c.relowner, n.nspowner)) AS owner,
       coalesce(pg_has_role(c.relowner, 'USAGE'), true) AS "mayUpgrade",
       c.oid IS NOT NULL AS installed,
       CASE
         WHEN n.oid IS NULL THEN
           CASE
             WHEN has_database_privilege(current_database(), 'CREATE') THEN 'write'
             ELSE 'read'
           END
         WHEN c.oid IS NULL THEN
           CASE
             WHEN has_schema_privilege(n.oid, 'USAGE') AND has_schema_privilege(n.oid, 'CREATE')
               THEN 'write'
             ELSE 'read'
           END
         WHEN NOT has_schema_privilege(n.oid, 'USAGE') OR NOT has_table_privilege(c.oid, 'SELECT')
           THEN 'none'
         WHEN has_table_privilege(c.oid, 'UPDATE') AND EXISTS (
           SELECT FROM pg_proc
           WHERE (proname, pronamespace) = ('begin_step', n.oid)
             AND has_function_privilege(oid, 'EXECUTE'))
           THEN 'write'
         ELSE 'read'
       END AS access
     FROM (SELECT) one
     LEFT JOIN pg_namespace n ON n.nspname = 'pgpartition'
     LEFT JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = 'managed_table'`,
  )) as [ServerRow];
  const { now, installed, access, owner, mayUpgrade, ...facts } = row;
  if (facts.version < OLDEST_VERSION) {
    throw new PgPartitionError(
      "refused",
      `This server runs PostgreSQL ${facts.version}. Upgrade it to ${OLDEST_VERSION} or later.`,
    );
  }

  if (facts.hasCitus) await enterCluster(session);
  const version = installed && access !== "none" ? await readCatalogVersion(session) : 0;
  const isCurrent = version === CATALOG_VERSION;
  const awaitsOwner = access === "write" && !isCurrent && !mayUpgrade;
  return {
    ...facts,
    now: BigInt(now),
    direct: session.isDirect,
    catalog: { version, isCurrent, access: awaitsOwner ? "read" : access, owner, awaitsOwner },
  };
}

/** Whether the role is set up to read and not to write, as one for previews in CI is. */
export async function isReader(session: Session): Promise<boolean> {
  const [row] = await session.query<{ reader: boolean }>(`
    SELECT pg_is_in_recovery()
      OR current_setting('default_transaction_read_only')::boolean
      OR (
        (pg_has_role('pg_read_all_data', 'USAGE')
          OR coalesce(bool_or(has_table_privilege(c.oid, 'SELECT')), false))
        AND NOT has_database_privilege(current_database(), 'CREATE')
        AND NOT coalesce(bool_or(has_table_privilege(c.oid, 'INSERT, UPDATE, DELETE')), false)
      ) AS reader
    FROM pg_class c
    JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p')
      AND NOT c.relispartition
      AND n.nspname !~ '^pg_'
      AND n.nspname <> 'information_schema'
      AND NOT EXISTS (
        SELECT FROM pg_depend WHERE classid = c.tableoid AND objid = c.oid AND deptype = 'e')`);
  return row?.reader ?? false;
}

/** The same for one database however a connection is spelt, and whoever logs in. */
export async function readDatabaseIdentity(session: Session): Promise<string | undefined> {
  const [row] = await session.query<{ id: string }>(
    "SELECT concat(pg_postmaster_start_time(), current_database()) AS id",
  );
  return row?.id;
}
