import type { Partition } from "../../model/snapshot/relation";
import { call } from "../../model/sql/call";
import { qualified, type QualifiedName } from "../../model/sql/quote";
import { transaction, type TransactionStep } from "../../model/step/step";
import type { Level } from "../tree/level";
import { exclusiveLocks, lockOn } from "./locks";
import { predicateOf } from "./prove-bound";

/** The steps of a fence: a check that spares ATTACH its scan. routines/steps/fence.sql says how. */
export interface Fence {
  /** Raises and validates it. */
  readonly raise: readonly TransactionStep[];
  /** The statement that comes before the attach, under its locks. */
  readonly trust: string;
  /** The same as `lift`, for a step that has the lock already. */
  readonly liftSql: (renamed?: QualifiedName) => string;
  readonly lift: TransactionStep;
}

/** `predicate` is what all rows of the table are expected to meet. */
export function fenceOn(table: Partition, predicate: string, check = "pgpartition_fence"): Fence {
  const name = qualified(table.name);
  const lift = liftFence(table, check);
  return {
    raise: [
      transaction("fence-default", `raise a fence on ${name}`, {
        headline: "",
        locks: exclusiveLocks(table),
        statements: [call("raise_fence", table.name, predicate, check)],
      }),
      transaction("fence-default", `check the keys in ${name}`, {
        headline: "",
        locks: [lockOn(table, "SHARE UPDATE EXCLUSIVE")],
        statements: [call("validate_fence", table.name, check)],
        undo: [lift],
      }),
    ],
    trust: call("trust_fence", table.name, check),
    liftSql: (renamed = table.name) => call("lift_fence", renamed, check),
    lift,
  };
}

export function liftFence(table: Partition, check: string): TransactionStep {
  return transaction("fence-default", `lift the fence on ${qualified(table.name)}`, {
    headline: "",
    locks: exclusiveLocks(table),
    statements: [call("lift_fence", table.name, check)],
  });
}

/** A fence that keeps the keys of `bounds` out of a level's default partition. */
export function fenceOut(level: Level, fallback: Partition, bounds: readonly string[]): Fence {
  return fenceOn(
    fallback,
    bounds.map((bound) => `NOT (${predicateOf(level, bound)})`).join(" AND "),
  );
}
