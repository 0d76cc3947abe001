import { call } from "../../model/sql/call";
import type { QualifiedName } from "../../model/sql/quote";

/** Why a table may go. The gate, in routines/gate, proves that again before it drops one. */
export type DropReason = "empty" | "expired" | "undo window over" | "unfinished copy" | "scratch";

export function throughGate(table: QualifiedName, reason: DropReason): string {
  return call("drop_table", table, reason);
}
