import type { Branch, Partition } from "../../model/snapshot/relation";
import type { QualifiedName } from "../../model/sql/quote";
import type { Lock, LockMode } from "../../model/step/lock";
import type { Level } from "../tree/level";

export function implicitLocks(
  tables: readonly (QualifiedName & { partitioned?: boolean })[],
  mode: LockMode,
): Lock[] {
  return tables.map(({ schema, name, partitioned }) => ({
    table: { schema, name },
    mode,
    implicit: true,
    subtree: partitioned,
  }));
}

export function lockOn(branch: Branch & { foreign?: boolean }, mode: LockMode): Lock {
  return {
    table: branch.name,
    mode,
    implicit: branch.foreign,
    subtree: branch.partitions.length > 0,
  };
}

export function exclusiveLocks(...partitions: (Partition | undefined)[]): Lock[] {
  return [...new Set(partitions)].flatMap((each) => (each ? lockOn(each, "ACCESS EXCLUSIVE") : []));
}

/**
 * Parents come before children, the order in which queries lock them. Beside a default partition
 * writers wait at the parent: one that was routed to the default just before the attach would fail.
 */
export function attachLocks(
  level: Level,
  parentMode: LockMode = level.defaultPartition ? "SHARE ROW EXCLUSIVE" : "SHARE UPDATE EXCLUSIVE",
): Lock[] {
  const { references, referencedBy } = level.relation;
  return [
    { table: level.parent, mode: parentMode },
    ...exclusiveLocks(level.defaultPartition),
    ...implicitLocks([...references, ...referencedBy], "SHARE ROW EXCLUSIVE"),
  ];
}

/** `losesKeys` says that the partitions' foreign keys are then dropped, or merged into the table's. */
export function detachLocks(
  level: Level,
  partitions: readonly Partition[],
  losesKeys = false,
): Lock[] {
  const { references, referencedBy } = level.relation;
  return [
    { table: level.parent, mode: "ACCESS EXCLUSIVE" },
    ...exclusiveLocks(level.defaultPartition, ...partitions),
    ...implicitLocks(references, losesKeys ? "ACCESS EXCLUSIVE" : "SHARE ROW EXCLUSIVE"),
    ...implicitLocks(referencedBy, "ACCESS EXCLUSIVE"),
  ];
}
