import { type InferredTable, inferTable } from "../import/infer-table";
import { otherManagerOf } from "../inspect/questions/other-managers";
import { readDatabase } from "../inspect/read-database";
import { PgPartitionError } from "../model/error";
import { canonicalTimeZone } from "../model/keys/calendar";
import type { StatusOptions } from "../model/public/public-types";
import type { QualifiedName } from "../model/sql/quote";
import { findTable, inspectAll } from "./managed-tables";
import { withDatabase } from "./with-database";

const PARENTS = `
  SELECT nspname AS schema, relname AS name FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
   WHERE (relkind = 'p' OR relkind = 'r' AND relhassubclass) AND NOT EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid)
     AND NOT EXISTS (SELECT FROM pg_depend WHERE (classid, objid, deptype) = (c.tableoid, c.oid, 'e')) AND nspname !~ '^pg_'
   ORDER BY 1, 2`;

/** The declarations for what a database already has. It changes nothing. */
export function importTables(options: StatusOptions): Promise<InferredTable[]> {
  return withDatabase(options.connection, async (database) => {
    const { tables, zone } = await readDatabase(database, async ({ session, server }) => {
      const all = await session.query<QualifiedName>(PARENTS);
      const [setting] = await session.query<{ zone: string }>(
        "SELECT reset_val AS zone FROM pg_settings WHERE name = 'TimeZone'",
      );
      const chosen = options.tables?.map((name) =>
        findTable(name, all, server.database, "partitioned table"),
      );
      return { tables: chosen ?? all, zone: knownZone(setting?.zone ?? "UTC") };
    });
    const inferred: InferredTable[] = [];
    const batches = inspectAll(database, tables, (snapshot) =>
      // Inheritance has other uses, so only a manager's word makes it partitioning.
      (snapshot.relation?.partitioning ?? otherManagerOf(snapshot.ask, snapshot.table))
        ? [inferTable(snapshot, zone)]
        : [],
    );
    for await (const batch of batches) {
      inferred.push(
        ...batch.flatMap(({ table, finding }) =>
          finding instanceof PgPartitionError ? [{ table, notes: [finding.message] }] : finding,
        ),
      );
    }
    return inferred;
  });
}

function knownZone(name: string): string {
  try {
    return canonicalTimeZone(name);
  } catch {
    return "UTC";
  }
}
