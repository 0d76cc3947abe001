import type { Database } from "../database/connection/database";
import { measure } from "../inspect/measure";
import { readDatabase } from "../inspect/read-database";
import { asTableFailure, PgPartitionError } from "../model/error";
import type { StatusOptions, StatusResult, TableStatus } from "../model/public/public-types";
import type { Size } from "../model/snapshot/size";
import { qualified, type QualifiedName } from "../model/sql/quote";
import { observedStatus, type ObservedStatus, recordedStatus } from "../report/table-status";
import { withDatabase } from "./connect";
import { inspectAll, type Inspected } from "./shared/inspect-all";
import { selectTables } from "./shared/select-tables";

// Small tables are often not analyzed yet, and cost nothing to count.
const COUNTING_ALLOWANCE_BYTES = 8 * 2 ** 20;

/** Reports on each managed table: sizes, coverage, what expires next, and the last run. */
export function status(
  options: StatusOptions & { timelines?: boolean } = {},
): Promise<StatusResult> {
  return withDatabase(options.connection, async (database) => ({
    tables: await statusOfTables(database, options),
  }));
}

/** @internal Its types would ask users for those of `pg`. */
export async function statusOfTables(
  database: Database,
  { tables: only, timelines = false }: { tables?: readonly string[]; timelines?: boolean },
): Promise<TableStatus[]> {
  const tables: TableStatus[] = [];
  const selected = await selectTables(database, only);
  for await (const batch of inspectAll(database, selected, (snapshot) =>
    observedStatus(snapshot, timelines),
  )) {
    tables.push(...(await Promise.all(batch.map((each) => statusOf(database, each)))));
  }
  return tables;
}

async function statusOf(
  database: Database,
  { table, snapshot, finding }: Inspected<ObservedStatus>,
): Promise<TableStatus> {
  const blank = { ...table, partitions: 0, bytes: 0, detached: [], overdue: false, warnings: [] };
  const known = { ...blank, ...(snapshot && recordedStatus(snapshot)) };
  if (finding instanceof PgPartitionError) return { ...known, error: finding.message };
  const { defaults, detached, defaultPartition, ...observed } = finding;
  try {
    const sizes = await readDatabase(database, (reading) =>
      measure(reading, [table, ...detached, ...defaults], COUNTING_ALLOWANCE_BYTES),
    );
    const sizeOf = (name: QualifiedName): Size =>
      sizes.get(qualified(name)) ?? { bytes: 0, exact: false };
    return {
      ...known,
      ...observed,
      bytes: sizeOf(table).bytes,
      rows: sizeOf(table).rows,
      defaultPartition: defaultPartition && {
        ...defaultPartition,
        bytes: defaults.reduce((sum, name) => sum + sizeOf(name).bytes, 0),
      },
      detached: detached.map((each) => ({ ...each, bytes: sizeOf(each).bytes })),
    };
  } catch (error) {
    return { ...known, error: asTableFailure(error).message };
  }
}
