import type { Database } from "../database/connection/database";
import { readDatabase } from "../inspect/read-database";
import { jsonRows } from "../inspect/sql/json-rows";
import { PgPartitionError } from "../model/error";
import type { CheckResult, Finding, StatusOptions } from "../model/public/public-types";
import { identifier, qualified } from "../model/sql/quote";
import { cannotReadCatalog } from "../plan/privileges";
import { selectTables } from "./managed-tables";
import { withDatabase } from "./with-database";

/** Judges each table and task by `pgpartition.check()`. */
export function check(options: StatusOptions = {}): Promise<CheckResult> {
  return withDatabase(options.connection, (database) => checkDatabase(database, options.tables));
}

export async function checkDatabase(
  database: Database,
  tables?: readonly string[],
): Promise<CheckResult> {
  const only = tables?.length ? (await selectTables(database, tables)).map(qualified) : undefined;
  const findings = await readDatabase(database, async ({ session, server }) => {
    if (server.catalog.access === "none")
      throw new PgPartitionError("privilege", cannotReadCatalog(server));
    if (server.catalog.version === 0) {
      throw new PgPartitionError(
        "missing",
        `Nothing is managed in database "${server.database}". Check the connection, or run \`pulumi up\` first.`,
      );
    }
    const [access] = await session.query<{ allowed: boolean }>(
      "SELECT has_function_privilege('pgpartition.check()', 'EXECUTE') AS allowed",
    );
    if (!access?.allowed) {
      const role = identifier(server.role);
      throw new PgPartitionError(
        "privilege",
        `Role ${role} may not run the check. Run: GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA pgpartition TO ${role}`,
      );
    }
    // The server quotes more words than this package does, so it must spell the names.
    return jsonRows<Finding>(
      session,
      `SELECT * FROM pgpartition.check() WHERE $1::text[] IS NULL OR job IN (
         SELECT format('%I.%I', part[1], part[2]) FROM unnest($1::text[]) name, parse_ident(name) part)`,
      [only],
    );
  });
  return { status: findings[0]?.status ?? "ok", findings };
}
