import { PgPartitionError } from "../error";
import type { Snapshot } from "../inspect/snapshot";
import { keyKind, type PartitionKey } from "../keys/key-type";
import { didYouMean } from "../near-match";
import { formatDuration } from "../spec/duration";
import type { TableSpec } from "../spec/table-spec";
import { qualified } from "../sql/quote";
import { asRangeTable, type RangeTable } from "./range-table";

export function existingTable(snapshot: Snapshot, remedyIfMissing: string): RangeTable {
  const { table, relation, otherTables, server } = snapshot;
  if (relation) return asRangeTable(snapshot, relation);
  throw new PgPartitionError(
    "missing",
    `Table ${qualified(table)} does not exist in database "${server.database}".${didYouMean(table.name, otherTables)} ${remedyIfMissing}`,
  );
}

export function assertLayoutFits({ table, layout }: TableSpec, key: PartitionKey): void {
  const refuse = (message: string): never => {
    throw new PgPartitionError("invalid", message);
  };
  if (layout.column !== key.column) {
    refuse(
      `partitionBy.column: ${qualified(table)} is partitioned by "${key.column}", not "${layout.column}". A table's key cannot be changed in place, and a table is never replaced. Set column to "${key.column}".`,
    );
  }
  if (layout.type !== keyKind(key.type)) {
    refuse(
      `partitionBy.type: "${key.column}" has the type ${key.type}, which needs the layout "${keyKind(key.type)}", not "${layout.type}".`,
    );
  }
  if (layout.type === "time" && key.type === "date" && layout.interval.milliseconds > 0) {
    refuse(
      `partitionBy.interval: "${key.column}" is a date, which cannot be cut into ${formatDuration(layout.interval)}. Use whole days, or a timestamp column.`,
    );
  }
}
