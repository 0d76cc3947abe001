import { boundPredicate } from "../../model/keys/bound";
import type { Partition } from "../../model/snapshot/relation";
import { call } from "../../model/sql/call";
import { qualified, type QualifiedName, sameName } from "../../model/sql/quote";
import { transaction, type TransactionStep } from "../../model/step/step";
import { isRangeLevel, type Level } from "../tree/level";
import { exclusiveLocks, lockOn } from "./locks";

export function predicateOf({ partitioning }: Level, bound: string): string {
  return boundPredicate(partitioning.key, bound);
}

/** Adds and then validates a check that spares ATTACH its scan of the partition. */
export function proveBound(level: Level, name: QualifiedName, bound: string): [string, string] {
  return [
    call("add_bound_check", name, level.parent, predicateOf(level, bound)),
    validateSql(name),
  ];
}

const validateSql = (name: QualifiedName): string =>
  `ALTER TABLE ${qualified(name)} VALIDATE CONSTRAINT pgpartition_bound`;

/** The same as two steps, for a partition that is in use. `add` adds the check. */
export function proveWhileAttached(partition: Partition, add: string): TransactionStep[] {
  const summary = `check the keys in ${qualified(partition.name)}`;
  return [
    transaction("alter-partition", summary, {
      headline: "",
      locks: exclusiveLocks(partition),
      statements: [add],
    }),
    transaction("validate", summary, {
      headline: "",
      locks: [lockOn(partition, "SHARE UPDATE EXCLUSIVE")],
      statements: [validateSql(partition.name)],
      tentative: true,
    }),
  ];
}

export function dropBoundCheckStep(partition: Partition): TransactionStep {
  return transaction(
    "alter-partition",
    `drop the check on the keys in ${qualified(partition.name)}`,
    {
      locks: exclusiveLocks(partition),
      statements: [dropBoundCheck(partition.name)],
    },
  );
}

export function dropBoundCheck(name: QualifiedName): string {
  return `ALTER TABLE ${qualified(name)} DROP CONSTRAINT pgpartition_bound`;
}

/** The conditions by which the list and explicit range levels above let a row through to this one. */
export function keysAbove({ path }: Level): string[] {
  return path.flatMap(({ level, via }) => {
    const { partitioning, branch } = level;
    if (isRangeLevel(level) || partitioning.strategy === "hash") return [];
    const own = branch.partitions.find(({ name }) => sameName(name, via.name))?.bound ?? "DEFAULT";
    if (own !== "DEFAULT") return `(${predicateOf(level, own)})`;
    return branch.partitions
      .filter(({ bound }) => bound !== "DEFAULT")
      .map(({ bound }) => `NOT (${predicateOf(level, bound)})`);
  });
}
