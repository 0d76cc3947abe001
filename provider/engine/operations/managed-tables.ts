import type { Database } from "../connection/database";
import { PgPartitionError } from "../error";
import { inspect, inspectOne } from "../inspect/inspect";
import { readDatabase } from "../inspect/read-database";
import { listManagedTables } from "../inspect/read-records";
import type { Snapshot } from "../inspect/snapshot";
import { didYouMean } from "../near-match";
import { cannotReadCatalog } from "../plan/privileges";
import { qualified, type QualifiedName } from "../sql/quote";

export interface Inspected {
  readonly table: QualifiedName;
  readonly snapshot: Snapshot | PgPartitionError;
}

// Bounds the memory that snapshots take, and the locks that reading them holds.
const TABLES_PER_BATCH = 250;

/** The managed tables, or those of them that `only` names. */
export function selectTables(
  database: Database,
  only: readonly string[] | undefined,
): Promise<QualifiedName[]> {
  return readDatabase(database, async (session, server) => {
    if (server.catalog.access === "none") {
      throw new PgPartitionError("privilege", cannotReadCatalog(server));
    }
    const managed = await listManagedTables(session, server);
    if (!only?.length) return managed;
    const chosen = new Set(only.map((name) => findTable(name, managed, server.database)));
    return managed.filter((table) => chosen.has(table));
  });
}

// Names are never split on dots: what was typed is compared with each way to write a known table.
function findTable(
  typed: string,
  managed: readonly QualifiedName[],
  database: string,
): QualifiedName {
  const spellings = [
    qualified,
    (table: QualifiedName) => `"${table.schema}"."${table.name}"`,
    (table: QualifiedName) => `${table.schema}.${table.name}`,
    (table: QualifiedName) => table.name,
  ];
  const [match, ...others] =
    spellings
      .map((spell) => managed.filter((table) => spell(table) === typed))
      .find((found) => found.length > 0) ?? [];
  if (match && others.length === 0) return match;
  const hint = didYouMean(
    typed,
    managed.flatMap((table) => [qualified(table), table.name]),
  );
  throw new PgPartitionError(
    match ? "invalid" : "missing",
    match
      ? `"${typed}" could be ${[match, ...others].map(qualified).join(" or ")}. Write it as one of those.`
      : `No managed table in database "${database}" is called "${typed}".${hint || " `pgpartition status` lists them."}`,
  );
}

/** Inspects in batches. When one fails, its tables are read alone, so that one cannot stop the rest. */
export async function* inspectInBatches(
  database: Database,
  tables: readonly QualifiedName[],
): AsyncGenerator<Inspected[]> {
  for (let next = 0; next < tables.length; next += TABLES_PER_BATCH) {
    const batch = tables.slice(next, next + TABLES_PER_BATCH);
    const together = await readDatabase(database, (session, server) =>
      inspect(session, server, batch),
    ).catch(asTableFailure);
    yield await Promise.all(
      batch.map(async (table, at) => ({
        table,
        snapshot:
          (Array.isArray(together) ? together[at] : undefined) ??
          (await readDatabase(database, (session, server) =>
            inspectOne(session, server, table),
          ).catch(asTableFailure)),
      })),
    );
  }
}

/** Returns an error that concerns one table, and throws one that is a fault in this code. */
export function asTableFailure(error: unknown): PgPartitionError {
  if (error instanceof PgPartitionError) return error;
  throw error;
}
