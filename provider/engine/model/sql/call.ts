import { literal, qualified, type QualifiedName } from "./quote";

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
