import type { Database } from "../../database/connection/database";
import { inspectOne } from "../../inspect/inspect";
import { findTableOfHolder } from "../../inspect/managed-tables";
import { readDatabase } from "../../inspect/read-database";
import type { Snapshot } from "../../model/snapshot/snapshot";
import type { QualifiedName } from "../../model/sql/quote";

/** Describes the table that a resource holds, or gives nothing if that is gone. */
export function readTableOfHolder<Result>(
  database: Database,
  lastKnownName: QualifiedName,
  holder: string,
  describe: (snapshot: Snapshot) => Result,
): Promise<Result | undefined> {
  return readDatabase(database, async (reading) => {
    const snapshot = await inspectOne(
      reading,
      (await findTableOfHolder(reading, holder)) ?? lastKnownName,
    );
    return snapshot.relation && reading.answers.settle(reading.session, () => describe(snapshot));
  });
}
