import { literal, qualified, type QualifiedName } from "../../model/sql/quote";
import type { Step, StepKind } from "../../model/step/plan";

/** A step with no locks, statements or bookkeeping but those in `parts`. */
export function step(kind: StepKind, summary: string, parts: Partial<Step> = {}): Step {
  return { kind, summary, locks: [], statements: [], bookkeeping: [], ...parts };
}

/** A step that writes only to the catalog. */
export function recordStep(summary: string, bookkeeping: readonly string[]): Step {
  return step("record", summary, { bookkeeping });
}

/** A call of one of the catalog's routines. */
export function call(
  routine: string,
  ...args: (QualifiedName | string | number | boolean)[]
): string {
  const values = args.map((each) => literal(typeof each === "object" ? qualified(each) : each));
  return `SELECT pgpartition.${routine}(${values.join(", ")})`;
}

/** Why a table may go. The gate, in routines/gate.sql, proves that again before it drops one. */
export type DropReason = "empty" | "expired" | "undo window over" | "unfinished copy" | "scratch";

export function throughGate(table: QualifiedName, reason: DropReason): string {
  return call("drop_table", table, reason);
}
