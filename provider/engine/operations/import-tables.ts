import { type InferredTable, inferTable, validated } from "../import/infer-table";
import { otherManagerOf } from "../inspect/questions/other-managers";
import { readDatabase } from "../inspect/read-database";
import { readDefaultZone, readParents } from "../inspect/read-parents";
import { PgPartitionError } from "../model/error";
import type { StatusOptions } from "../model/public/public-types";
import { withDatabase } from "./connect";
import { inspectAll } from "./shared/inspect-all";
import { findTable } from "./shared/select-tables";

/** The declarations for what a database already has. It changes nothing. */
export function importTables(options: StatusOptions): Promise<InferredTable[]> {
  return withDatabase(options.connection, async (database) => {
    const { tables, zone } = await readDatabase(database, async ({ session, server }) => {
      const all = await readParents(session);
      const chosen = options.tables?.map((name) =>
        findTable(name, all, server.database, "partitioned table"),
      );
      return { tables: chosen ?? all, zone: await readDefaultZone(session) };
    });
    const inferred: InferredTable[] = [];
    const batches = inspectAll(database, tables, (snapshot) => {
      const { relation, ask, table } = snapshot;
      // Inheritance has other uses, so only a manager's word makes it partitioning.
      return relation && (relation.partitioning ?? otherManagerOf(ask, table))
        ? [inferTable({ ...snapshot, relation }, zone)]
        : [];
    });
    for await (const batch of batches) {
      inferred.push(
        ...batch.flatMap(({ table, finding }) =>
          finding instanceof PgPartitionError ? [{ table, notes: [finding.message] }] : finding,
        ),
      );
    }
    return Promise.all(inferred.map(validated));
  });
}

export type { InferredTable };
