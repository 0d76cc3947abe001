import { forgetExpiry, raiseExpiredUntil } from "../../catalog/bookkeeping";
import type { KeyRange } from "../../keys/key-range";
import { literal, qualified, type QualifiedName } from "../../sql/quote";
import type { Step } from "../plan";
import type { RangePartition, RangeTable } from "../range-table";
import { detachLocks, implicitLocks } from "./locks";

/**
 * PostgreSQL refuses a concurrent detach beside a default partition. With foreign keys its patient
 * wait would extend to locks on other tables, and behind a pooler its settings would leak.
 */
export function detachPartition(
  table: RangeTable,
  partition: RangePartition,
  bookkeeping: readonly string[],
): Step {
  const { references, referencedBy } = table.relation;
  const linked = references.length + referencedBy.length > 0;
  const common = detachStep(table, partition, bookkeeping);
  if (table.defaultPartition || linked || !table.server.direct) {
    return {
      ...common,
      locks: detachLocks(table, partition),
      statements: [detachSql(table, partition)],
      readsRows: referencedBy.length > 0,
    };
  }
  return {
    ...common,
    standalone: "concurrent",
    statements: [`${detachSql(table, partition)} CONCURRENTLY`],
  };
}

/** Completes a concurrent detach that was cut off. Until then no other can start. */
export function finalizeDetach(table: RangeTable, partition: RangePartition): Step {
  return {
    ...detachStep(table, partition, []),
    summary: `finish detaching ${qualified(partition.name)}`,
    standalone: table.server.direct ? "budgeted" : undefined,
    statements: [`${detachSql(table, partition)} FINALIZE`],
  };
}

export function dropPartition(
  table: RangeTable,
  partition: KeyRange & { name: QualifiedName },
): Step {
  const name = qualified(partition.name);
  return {
    kind: "drop-partition",
    summary: `drop expired partition ${name}`,
    subject: name,
    locks: [
      { table: partition.name, mode: "ACCESS EXCLUSIVE" },
      ...implicitLocks(table.relation.references, "ACCESS EXCLUSIVE"),
    ],
    statements: [`SELECT pgpartition.assert_detached(${literal(name)})`, `DROP TABLE ${name}`],
    bookkeeping: forgetForGood(table, partition),
    range: { from: partition.from, to: partition.to, type: table.key.type },
    hazard: { kind: "deletes-rows", table: partition.name },
  };
}

export function forgetForGood(
  { table }: RangeTable,
  partition: KeyRange & { name: QualifiedName },
): string[] {
  return [forgetExpiry(table, partition.name), raiseExpiredUntil(table, partition.to)];
}

function detachSql({ table }: RangeTable, { name }: RangePartition): string {
  return `ALTER TABLE ${qualified(table)} DETACH PARTITION ${qualified(name)}`;
}

function detachStep(
  table: RangeTable,
  partition: RangePartition,
  bookkeeping: readonly string[],
): Omit<Step, "statements"> {
  return {
    kind: "detach-partition",
    summary: `detach expired partition ${qualified(partition.name)}`,
    subject: qualified(partition.name),
    locks: [
      { table: table.table, mode: "SHARE UPDATE EXCLUSIVE" },
      { table: partition.name, mode: "ACCESS EXCLUSIVE" },
    ],
    bookkeeping,
    range: { from: partition.from, to: partition.to, type: table.key.type },
  };
}
