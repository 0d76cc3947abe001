import { hasUserTriggers } from "../../inspect/questions/catalog-questions";
import { call } from "../../model/sql/call";
import { qualified, type QualifiedName } from "../../model/sql/quote";
import { transaction, type TransactionStep } from "../../model/step/step";
import { throughGate } from "../steps/gate";
import type { Tree } from "../tree/level";

// Suspending triggers blocks writes, so those batches must fit the lock budget.
const BATCH = { free: 5000, withTriggers: 100 };

/** Moves some rows of a held table back into the table, a batch at a time. */
export function returnRows(
  tree: Tree,
  held: QualifiedName,
  predicate: string,
  rows?: number,
): TransactionStep[] {
  const { table, relation, ask } = tree;
  const withTriggers = ask(hasUserTriggers(relation.oid)) ?? true;
  const subject = qualified(held);
  return [
    transaction("prepare-restore", `prepare the rows of ${subject} to go back`, {
      headline: "",
      subject,
      preparation: [call("follow_table_fully", held)],
    }),
    transaction("restore-partition", `move rows from ${subject} back to ${qualified(table)}`, {
      headline: "bring back the rows of {partitions}",
      subject,
      preparation: [
        call("pick_returning", held, predicate, withTriggers ? BATCH.withTriggers : BATCH.free),
      ],
      locks: [
        {
          table,
          mode: withTriggers ? "SHARE ROW EXCLUSIVE" : "ROW EXCLUSIVE",
          subtree: true,
          implicit: !withTriggers,
        },
      ],
      statements: ["SELECT * FROM pgpartition.return_rows()"],
      readsRows: withTriggers,
      repeats: true,
      hazard: { kind: "restores-rows", table: held, rows },
    }),
  ];
}

/** For one that cannot be attached: its level has gone, or another partition has its range. */
export function returnAllRows(tree: Tree, held: QualifiedName): TransactionStep[] {
  const drop = transaction("restore-partition", `drop the emptied ${qualified(held)}`, {
    headline: "",
    subject: qualified(held),
    preparation: [throughGate(held, "empty")],
  });
  return [...returnRows(tree, held, "true"), drop];
}
