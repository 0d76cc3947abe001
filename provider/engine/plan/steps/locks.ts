import type { Partition } from "../../inspect/snapshot";
import type { QualifiedName } from "../../sql/quote";
import type { Lock, LockMode } from "../plan";
import type { RangeTable } from "../range-table";

export function implicitLocks(tables: readonly QualifiedName[], mode: LockMode): Lock[] {
  return tables.map((table) => ({ table, mode, implicit: true }));
}

export function namesBelow({ partitions }: Pick<Partition, "partitions">): QualifiedName[] {
  return partitions.flatMap((partition) => [partition.name, ...namesBelow(partition)]);
}

export function exclusiveLocks(partition: Partition | undefined): Lock[] {
  if (!partition) return [];
  return [
    { table: partition.name, mode: "ACCESS EXCLUSIVE", implicit: partition.foreign },
    ...implicitLocks(namesBelow(partition), "ACCESS EXCLUSIVE"),
  ];
}

/** Parents come before children, the order in which queries lock them. */
export function attachLocks(table: RangeTable, parentMode: LockMode): Lock[] {
  const { references, referencedBy } = table.relation;
  return [
    { table: table.table, mode: parentMode },
    ...exclusiveLocks(table.defaultPartition),
    ...implicitLocks([...references, ...referencedBy], "SHARE ROW EXCLUSIVE"),
  ];
}

export function detachLocks(table: RangeTable, partition: Partition): Lock[] {
  const other = table.defaultPartition === partition ? undefined : table.defaultPartition;
  return [
    { table: table.table, mode: "ACCESS EXCLUSIVE" },
    ...exclusiveLocks(other),
    ...exclusiveLocks(partition),
    ...implicitLocks(table.relation.references, "SHARE ROW EXCLUSIVE"),
    ...implicitLocks(table.relation.referencedBy, "ACCESS EXCLUSIVE"),
  ];
}
