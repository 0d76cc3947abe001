import type { Database } from "../database/connection/database";
import { readDatabase } from "../inspect/read-database";
import { readFindings } from "../inspect/read-findings";
import { PgPartitionError } from "../model/error";
import type { CheckResult, StatusOptions } from "../model/public/public-types";
import { qualified } from "../model/sql/quote";
import { cannotReadCatalog } from "../plan/privileges";
import { withDatabase } from "./connect";
import { selectTables } from "./shared/select-tables";

/** Judges each table and task by `pgpartition.check()`. */
export function check(options: StatusOptions = {}): Promise<CheckResult> {
  return withDatabase(options.connection, (database) => checkDatabase(database, options.tables));
}

/** @internal Its types would ask users for those of `pg`. */
export async function checkDatabase(
  database: Database,
  tables?: readonly string[],
): Promise<CheckResult> {
  const only = tables?.length ? (await selectTables(database, tables)).map(qualified) : undefined;
  const findings = await readDatabase(database, (reading) => {
    const { server } = reading;
    if (server.catalog.access === "none")
      throw new PgPartitionError("privilege", cannotReadCatalog(server));
    if (server.catalog.version === 0) {
      throw new PgPartitionError(
        "missing",
        `Nothing is managed in database "${server.database}". Check the connection, or run \`pulumi up\` first.`,
      );
    }
    return readFindings(reading, only);
  });
  return { status: findings[0]?.status ?? "ok", findings };
}
