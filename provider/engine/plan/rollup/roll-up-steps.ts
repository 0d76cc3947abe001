import { partitionsToRollUp } from "../../inspect/questions/record-questions";
import { call } from "../../model/sql/call";
import type { QualifiedName } from "../../model/sql/quote";
import { type Step, transaction } from "../../model/step/step";
import type { Tree } from "../tree/level";

/** `member` is a partition's name as SQL. */
export function rollUpStep(table: QualifiedName, member: string): Step {
  return transaction("roll-up", `roll up ${member}`, {
    headline: "roll up {partitions}",
    subject: `rollups of ${member}`,
    preparation: [call("roll_up", table, member)],
    onSchedule: true,
  });
}

/** For each partition that has changed, or that one of the `earlier` steps may move rows into. */
export function planRollUps({ table, record, ask }: Tree, earlier: readonly Step[] = []): Step[] {
  if (!record?.rollups.length) return [];
  const changed = ask(partitionsToRollUp(table)) ?? [];
  const filled = earlier.flatMap(({ kind, readsRows, subject }) =>
    kind === "create-partition" && readsRows ? (subject ?? []) : [],
  );
  return [
    ...changed.map((member) => rollUpStep(table, member)),
    ...filled.map((subject) => ({ ...rollUpStep(table, subject), headline: "", subject })),
  ];
}
