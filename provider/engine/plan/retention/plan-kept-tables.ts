import type { Snapshot } from "../../model/snapshot/snapshot";
import type { TableSpec } from "../../model/spec/table-spec";
import { qualified } from "../../model/sql/quote";
import { combine, type Work } from "../../model/step/plan";
import { type Step, transaction } from "../../model/step/step";
import { isDeclaredAgain, keptUntil, mayDropKept } from "../rules/drop-time";
import { throughGate } from "../steps/gate";
import { stillNeeded } from "../steps/referrers";
import type { Tree } from "../tree/level";
import { returnAllRows } from "./return-rows";

// Tables that were replaced or removed, and wait out the table's undo window. See routines/held/kept-table.sql.

/** Drops those whose time has come. `spec` is the one that the earlier steps of the plan leave. */
export function planKeptDrops(snapshot: Snapshot, spec = snapshot.record?.spec): Work {
  const { record, relation } = snapshot;
  const after = { ...snapshot, record: record && { ...record, spec } };
  const due = (relation ? (record?.kept ?? []) : []).filter((kept) => mayDropKept(after, kept));
  return combine({
    steps: due.map((kept) =>
      transaction("drop-partition", `drop ${qualified(kept.name)}`, {
        subject: qualified(kept.name),
        locks: [{ table: kept.name, mode: "ACCESS EXCLUSIVE", subtree: true, implicit: true }],
        statements: [throughGate(kept.name, "undo window over")],
        mayStay: true,
        onSchedule: keptUntil(after, kept) !== kept.keptAt,
        // The rows of one that was replaced are in the table.
        hazard: kept.cause === "removed" ? { kind: "deletes-rows", table: kept.name } : undefined,
      }),
    ),
    warnings: due.flatMap(({ name }) => stillNeeded(snapshot, name)),
  });
}

/** A removed partition that is declared again gets its rows back. */
export function planKeptReturns(tree: Tree, spec: TableSpec): Step[] {
  return (tree.record?.kept ?? [])
    .filter((kept) => isDeclaredAgain(spec, kept))
    .flatMap(({ name }) => returnAllRows(tree, name));
}
