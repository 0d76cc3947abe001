import { shapeOf } from "../../../inspect/questions/catalog-questions";
import { describeDestination } from "../../../model/describe/describe-policy";
import type { Partition } from "../../../model/snapshot/relation";
import type { Destination } from "../../../model/spec/policy-spec";
import { undoWindowOf } from "../../../model/spec/table-spec";
import { call } from "../../../model/sql/call";
import { qualified } from "../../../model/sql/quote";
import type { Work } from "../../../model/step/plan";
import {
  job,
  type PartsOf,
  type Step,
  transaction,
  type TransactionStep,
} from "../../../model/step/step";
import { planAttachments } from "../../layout/plan-attachments";
import { inheritSql } from "../../rules/inheritance";
import { detachLocks, implicitLocks, lockOn } from "../../steps/locks";
import { dropBoundCheck } from "../../steps/prove-bound";
import { detachSql } from "../../steps/remove-partition";
import { type Level, withPartitions } from "../../tree/level";
import { descendants } from "../../tree/partitions";

export interface Move {
  /** The level that it is a partition of. */
  readonly level: Level;
  readonly partition: Partition;
  readonly destination: Destination;
  readonly onSchedule: boolean;
}

/** Copies a partition while it is read and written, compares the two, and swaps them. */
export function planMove(
  { level, partition, destination, onSchedule }: Move,
  begun: boolean,
): Work {
  const { name, oid, bound } = partition;
  const where = describeDestination(destination);
  const subject = qualified(name);
  const undo = [cancelMove(level, oid)];
  const shared = { headline: "", subject, onSchedule };
  const part = (summary: string, parts: PartsOf<"transaction">): TransactionStep =>
    transaction("move-partition", summary, { ...shared, ...parts });
  const longPart = (summary: string, ...routines: string[]): Step =>
    job(
      "move-partition",
      summary,
      routines.map((each) => call(each, name)),
      { ...shared, undo },
    );
  const referenced = (level.ask(shapeOf(oid))?.constraints ?? []).flatMap(
    ({ references }) => references?.table ?? [],
  );

  const begin = part(`begin to move ${subject} to ${where}`, {
    preparation: [call("begin_move", name, JSON.stringify(destination))],
    locks: [lockOn(partition, "SHARE ROW EXCLUSIVE")],
    statements: [call("capture_move", name)],
    creates: { schema: name.schema, tables: 0 },
  });
  const copy = longPart(`copy ${subject} to ${where}`, "fill_move", "index_move", "catch_up_move");
  const link = part(`give the copy of ${subject} its foreign keys`, {
    preparation: [call("catch_up_move", name)],
    locks: [
      lockOn(partition, "SHARE ROW EXCLUSIVE"),
      ...implicitLocks(referenced, "SHARE ROW EXCLUSIVE"),
    ],
    statements: [call("key_move", name)],
    readsRows: true,
    undo,
  });
  const compare = longPart(`compare ${subject} with its copy`, "compare_move", "catch_up_move");
  const swap = part(`move ${subject} to ${where}`, {
    headline: `move {partitions} to ${where}`,
    preparation: [call("catch_up_move", name)],
    locks: detachLocks(level, [partition], true),
    statements: [
      detachSql(level, name),
      call("finish_move", name, JSON.stringify(undoWindowOf(level.record?.spec))),
    ],
  });
  const work = planAttachments(
    withPartitions(
      level,
      level.branch.partitions.filter((each) => each.oid !== oid),
    ),
    [
      {
        partitions: [{ name, bound }],
        range:
          "from" in partition ? (partition as Partition & { from: bigint; to: bigint }) : undefined,
        waiting: 0,
        live: false,
        step: swap,
        afterAttach: [dropBoundCheck(name), inheritSql(name, level.table)],
      },
    ],
  );
  const swapping = work.steps.map((each) =>
    each.kind === "move-partition"
      ? { ...each, readsRows: true, tentative: false }
      : { ...each, subject },
  );
  const copying = [
    ...(begun ? [] : [begin]),
    copy,
    ...(referenced.length > 0 ? [link] : []),
    compare,
  ];
  return { ...work, steps: swapping.length > 0 ? [...copying, ...swapping] : [] };
}

/** The source may be gone by now, so it goes by its oid. */
export function cancelMove({ relation }: Level, source: number): Step {
  const partition = descendants(relation).find(({ oid }) => oid === source);
  return transaction(
    "move-partition",
    `drop the unfinished copy of ${partition ? qualified(partition.name) : "a partition"}`,
    {
      subject: `copy of ${source}`,
      locks: implicitLocks(
        [...(partition ? [partition.name] : []), ...relation.references],
        "ACCESS EXCLUSIVE",
      ),
      statements: [call("cancel_move", String(source))],
    },
  );
}
