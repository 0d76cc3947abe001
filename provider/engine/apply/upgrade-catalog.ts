import type { Database } from "../database/connection/database";
import { installCatalog } from "../database/install-catalog";
import { readDatabase } from "../inspect/read-database";
import { readServer } from "../inspect/snapshot/read-server";
import { PgPartitionError } from "../model/error";
import { cannotWriteCatalog } from "../plan/privileges";

export async function ensureCatalog(database: Database): Promise<void> {
  const { server } = await readDatabase(database, (reading) => Promise.resolve(reading));
  if (server.catalog.access !== "write")
    throw new PgPartitionError("privilege", cannotWriteCatalog(server));
  if (!server.catalog.isCurrent) await installCatalog(database);
}

/** The keeper runs the routines that are installed, so even a pass with no work brings them up to date. */
export async function upgradeCatalog(database: Database): Promise<void> {
  const { catalog, readOnly } = await database.read(readServer);
  const outdated = catalog.version > 0 && !catalog.isCurrent;
  if (outdated && catalog.access === "write" && !readOnly) await installCatalog(database);
}
