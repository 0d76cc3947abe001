import type { Partition } from "../../inspect/snapshot";
import { boundPredicate } from "../../keys/bound";
import { qualified, type QualifiedName } from "../../sql/quote";
import type { Level } from "../level";
import type { Step } from "../plan";
import { exclusiveLocks, lockOn } from "./locks";
import { call, step } from "./step";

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
export function proveWhileAttached(partition: Partition, add: string): Step[] {
  const summary = `check the keys in ${qualified(partition.name)}`;
  return [
    step("alter-partition", summary, {
      gist: "",
      locks: exclusiveLocks(partition),
      statements: [add],
    }),
    step("validate", summary, {
      gist: "",
      locks: [lockOn(partition, "SHARE UPDATE EXCLUSIVE")],
      statements: [validateSql(partition.name)],
      tentative: true,
    }),
  ];
}

export function unprove(partition: Partition): Step {
  return step("alter-partition", `drop the check on the keys in ${qualified(partition.name)}`, {
    locks: exclusiveLocks(partition),
    statements: [dropBoundCheck(partition.name)],
  });
}

export function dropBoundCheck(name: QualifiedName): string {
  return `ALTER TABLE ${qualified(name)} DROP CONSTRAINT pgpartition_bound`;
}
