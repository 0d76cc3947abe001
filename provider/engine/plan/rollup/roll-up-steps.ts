import { rollupWork } from "../../inspect/questions/rollup-questions";
import { idOf } from "../../inspect/sql/relations";
import type { Snapshot } from "../../model/snapshot/snapshot";
import { call } from "../../model/sql/call";
import { qualified, type QualifiedName } from "../../model/sql/quote";
import type { Work } from "../../model/step/plan";
import { type Step, transaction } from "../../model/step/step";

/** Comes before a partition's detach, so that one which cannot be rolled up stays. */
export function rollUpPartition(partition: QualifiedName): Step {
  return transaction("roll-up", `roll up ${qualified(partition)}`, {
    headline: "",
    subject: qualified(partition),
    preparation: [call("roll_up_partition", partition)],
    onSchedule: true,
  });
}

/** Keeps triggers on the leaves of a rollup's source, and refreshes what they have noticed. The twin of keeper/plan-rollups.sql. */
export function planRollUps({ table, record, server, ask }: Snapshot): Partial<Work> {
  const hasAny = record !== undefined && record.rollups.length + record.formerRollups.length > 0;
  const work = hasAny && server.catalog.isCurrent ? ask(rollupWork(table)) : undefined;
  if (!work) return {};

  const watch = work.toWatch.map(({ foreign, ...leaf }) =>
    transaction("roll-up", `watch the writes to ${qualified(leaf)}`, {
      headline: "watch the writes to {partitions}",
      subject: `triggers of ${qualified(leaf)}`,
      preparation: [call("prepare_watch", leaf)],
      locks: [{ table: leaf, mode: "SHARE ROW EXCLUSIVE", implicit: foreign }],
      statements: [call("watch_leaf", leaf)],
    }),
  );
  const unwatch = work.toUnwatch.map(({ foreign, ...leaf }) =>
    transaction("roll-up", `stop watching the writes to ${qualified(leaf)}`, {
      headline: "stop watching the writes to {partitions}",
      subject: `triggers of ${qualified(leaf)}`,
      locks: [{ table: leaf, mode: "ACCESS EXCLUSIVE", implicit: foreign }],
      statements: [call("unwatch_leaf", leaf)],
    }),
  );
  const refresh = [
    transaction("roll-up", "find what has changed for the rollups", {
      headline: "",
      subject: "rollups",
      preparation: [call("collect_writes")],
    }),
    transaction("roll-up", "roll up what has changed", {
      subject: "rollups",
      preparation: [call("refresh_rollups")],
      statements: [`SELECT true AS again WHERE pgpartition.has_dirty_buckets(${idOf(table)})`],
      repeats: true,
    }),
  ];
  return {
    steps: [...watch, ...unwatch, ...(work.isBehind ? refresh : [])].map((step) => ({
      ...step,
      onSchedule: true,
    })),
    warnings: work.doubts,
  };
}
