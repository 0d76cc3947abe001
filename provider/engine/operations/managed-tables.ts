import type { Database } from "../database/connection/database";
import { inspect } from "../inspect/inspect";
import { listManagedTables } from "../inspect/managed-tables";
import { readDatabase } from "../inspect/read-database";
import { PgPartitionError } from "../model/error";
import { didYouMean } from "../model/near-match";
import type { Snapshot } from "../model/snapshot/snapshot";
import { qualified, type QualifiedName } from "../model/sql/quote";
import { cannotReadCatalog } from "../plan/privileges";

export interface Inspected<Finding> {
  readonly table: QualifiedName;
  readonly snapshot?: Snapshot;
  readonly finding: Finding | PgPartitionError;
}

// Bounds the memory that snapshots take, and the locks that reading them holds.
const TABLES_PER_BATCH = 250;

/** The managed tables, or those of them that `only` names. */
export function selectTables(
  database: Database,
  only: readonly string[] | undefined,
): Promise<QualifiedName[]> {
  return readDatabase(database, async (reading) => {
    const { server } = reading;
    if (server.catalog.access === "none") {
      throw new PgPartitionError("privilege", cannotReadCatalog(server));
    }
    const managed = await listManagedTables(reading);
    if (!only?.length) return managed;
    const chosen = new Set(only.map((name) => findTable(name, managed, server.database)));
    return managed.filter((table) => chosen.has(table));
  });
}

export async function selectOneTable(database: Database, name: string): Promise<QualifiedName> {
  const [table] = (await selectTables(database, [name])) as [QualifiedName];
  return table;
}

// Names are never split on dots: what was typed is compared with each way to write a known table.
export function findTable(
  typed: string,
  managed: readonly QualifiedName[],
  database: string,
  kind = "managed table",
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
      : `No ${kind} in database "${database}" is called "${typed}".${hint || " Without --table, `pgpartition status` and `import` list them."}`,
  );
}

/**
 * Inspects in batches, and judges each table by `judge`, which may ask questions. When a batch
 * fails, its tables are read alone, so that one cannot stop the rest.
 */
export async function* inspectAll<Finding>(
  database: Database,
  tables: readonly QualifiedName[],
  judge: (snapshot: Snapshot) => Finding,
): AsyncGenerator<Inspected<Finding>[]> {
  const read = (batch: readonly QualifiedName[]): Promise<Inspected<Finding>[]> =>
    readDatabase(database, async (reading) => {
      const snapshots = await inspect(reading, batch);
      const judges = snapshots.map((snapshot) => () => judge(snapshot));
      const outcomes = await reading.answers.settleAll(reading.session, judges);
      return snapshots.map((snapshot, at) => {
        const outcome = outcomes[at];
        const finding =
          outcome?.status === "fulfilled" ? outcome.value : asTableFailure(outcome?.reason);
        return { table: snapshot.table, snapshot, finding };
      });
    });
  const alone = (table: QualifiedName): Promise<Inspected<Finding>[]> =>
    read([table]).catch((error: unknown) => [{ table, finding: asTableFailure(error) }]);
  for (let next = 0; next < tables.length; next += TABLES_PER_BATCH) {
    const batch = tables.slice(next, next + TABLES_PER_BATCH);
    yield await read(batch).catch(async (error: unknown) => {
      asTableFailure(error);
      return (await Promise.all(batch.map(alone))).flat();
    });
  }
}

/** Returns an error that concerns one table, and throws one that is a fault in this code. */
export function asTableFailure(error: unknown): PgPartitionError {
  if (error instanceof PgPartitionError) return error;
  throw error;
}
