import type { Database } from "../../database/connection/database";
import { inspect } from "../../inspect/inspect";
import { readDatabase } from "../../inspect/read-database";
import { asTableFailure, PgPartitionError } from "../../model/error";
import type { Snapshot } from "../../model/snapshot/snapshot";
import type { QualifiedName } from "../../model/sql/quote";

export interface Inspected<Finding> {
  readonly table: QualifiedName;
  readonly snapshot?: Snapshot;
  readonly finding: Finding | PgPartitionError;
}

// Bounds the memory that snapshots take, and the locks that reading them holds.
const TABLES_PER_BATCH = 250;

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
