import { MissingTable, PgPartitionError } from "../../model/error";
import { didYouMean } from "../../model/near-match";
import type { Snapshot } from "../../model/snapshot/snapshot";
import type { Layout } from "../../model/spec/layout-spec";
import type { Timeouts } from "../../model/spec/table-spec";
import { qualified } from "../../model/sql/quote";
import { type Level, levelAt, treeOf } from "./level";

/** The top level of a table that has to exist and be partitioned. */
export function existingTable(
  snapshot: Snapshot,
  layout: Layout | undefined,
  timeouts: Timeouts,
  remedyIfMissing = "",
): Level {
  const { table, relation, otherTables, server } = snapshot;
  const name = qualified(table);
  if (!relation) {
    throw new MissingTable(
      "missing",
      `Table ${name} does not exist in database "${server.database}".${didYouMean(table.name, otherTables)} ${remedyIfMissing}`,
    );
  }
  const top = levelAt(treeOf(snapshot, relation, layout, timeouts), relation);
  if (top) return top;
  throw new PgPartitionError(
    "invalid",
    relation.kind === "table"
      ? `${name} exists and is not partitioned. To partition it online, add convert to its PartitionedTable.`
      : `${name} exists and is not a table. Choose another name.`,
  );
}

/** Whether a resource or a conversion holds a table that has no partitions yet, or none any more. */
export function awaitsConversion({ record, relation }: Snapshot): boolean {
  return (
    relation?.kind === "table" &&
    !record?.spec &&
    (record?.specHolder ?? record?.conversion) !== undefined
  );
}

/** The same, or a table that has been made plain again, and whose old form is still held. */
export function isUnpartitioned(snapshot: Snapshot): boolean {
  const { record, relation } = snapshot;
  return (
    awaitsConversion(snapshot) || (relation?.kind === "table" && !record?.spec && !record?.policy)
  );
}
