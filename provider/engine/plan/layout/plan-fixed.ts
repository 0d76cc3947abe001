import { hasRows, rowsWhere } from "../../inspect/questions/row-questions";
import { PgPartitionError } from "../../model/error";
import { anyBound } from "../../model/keys/bound";
import type { FixedLayout } from "../../model/spec/layout-spec";
import { undoWindowOf } from "../../model/spec/table-spec";
import { qualified } from "../../model/sql/quote";
import { combine } from "../../model/step/plan";
import { recordStep, type TransactionStep } from "../../model/step/step";
import { defaultBytes } from "../rules/waiting-rows";
import { recordLevel, startUndoWindow } from "../steps/bookkeeping";
import { predicateOf } from "../steps/prove-bound";
import { removeEmptyPartition, removePartition } from "../steps/remove-partition";
import { type Level, withPartitions } from "../tree/level";
import type { Attachment } from "./attachment";
import type { PartitionFactory } from "./build-partition";
import { type Match, matchPartitions } from "./match-partitions";
import { planAttachments } from "./plan-attachments";
import type { LevelPlan } from "./plan-default";
import { createStep } from "./plan-ranges";
import { regrouping } from "./regrouping";

/** Runs before the new spec is recorded, since only the old one tells what was declared. */
export function planRemovals(
  { spec }: PartitionFactory,
  level: Level,
  layout: FixedLayout,
): TransactionStep[] {
  return matchPartitions(level, layout).removed.map(({ partition, label }) => {
    const allowed = spec.allowDataLoss.includes(label);
    if (!allowed && level.ask(hasRows(partition.name))) {
      throw new PgPartitionError(
        "refused",
        `The partition "${label}" is no longer declared, and ${qualified(partition.name)} has rows. Declare it again, or add "${label}" to allowDataLoss to drop them.`,
      );
    }
    return allowed
      ? removePartition(level, partition, label, undoWindowOf(spec))
      : { ...removeEmptyPartition(level, partition), subject: undefined };
  });
}

/** Brings a list, hash or explicit range level to the partitions that it declares. */
export function planFixed(factory: PartitionFactory, level: Level, layout: FixedLayout): LevelPlan {
  const { order, matches, absorbed, removed } = matchPartitions(level, layout);
  const changed = matches.filter(
    ({ bound, existing }) => existing && !order?.same(bound, existing.bound),
  );
  const donors = [...absorbed, ...changed.flatMap(({ existing }) => existing ?? [])];
  const fresh = matches.filter(({ existing }) => !existing);
  const recipients = fresh.filter((each) =>
    donors.some(({ bound }) => order?.overlap(bound, each.bound)),
  );

  const waitingFor = (wanted: readonly Match[]): number | undefined => {
    const { defaultPartition } = level;
    if (!defaultPartition || defaultBytes(level) === 0) return 0;
    const predicate = anyBound(
      defaultPartition,
      wanted.map(({ bound }) => predicateOf(level, bound)),
    );
    return level.ask(rowsWhere(defaultPartition.name, predicate));
  };
  const attachmentOf = ({ name: label, bound }: Match): Attachment => {
    const name = factory.namer.claim(level, { suffix: label });
    return {
      partitions: [{ name, bound }],
      waiting: waitingFor([{ name: label, bound }]),
      live: true,
      aside: {
        spec: factory.spec,
        sources: [],
        targets: [{ name, bound, label }],
        bookkeeping: [],
      },
      step: {
        ...createStep(factory, level, { name, bound, label }),
        // One that a list gains by itself is no drift.
        onSchedule:
          level.layout?.type === "list" &&
          !level.layout.partitions.some((each) => each.bound === bound),
      },
    };
  };
  const attachments = fresh.filter((each) => !recipients.includes(each)).map(attachmentOf);
  if (order && donors.length > 0) {
    const parts = {
      changed,
      absorbed,
      created: recipients.map(attachmentOf),
      declared: matches,
      order,
      spec: factory.spec,
    };
    attachments.push({
      ...regrouping(level, parts),
      waiting: waitingFor([...changed, ...recipients]),
    });
  }

  const gone = [...absorbed, ...removed.map(({ partition }) => partition)];
  return {
    work: combine(
      { steps: layout.type === "list" ? relabel(level, matches) : [] },
      planAttachments(level, attachments),
    ),
    level: withPartitions(
      level,
      level.branch.partitions.filter((each) => !gone.includes(each)),
    ),
  };
}

/** Retention's overrides find a list partition by the name that it is declared under. */
function relabel({ table, record }: Level, matches: readonly Match[]): TransactionStep[] {
  const statements = matches.flatMap(({ name: label, existing }) =>
    existing?.partitioning &&
    record?.levels.find(({ relation }) => relation === existing.oid)?.label !== label
      ? recordLevel(table, existing.name, { set: { label } })
      : [],
  );
  return statements.length > 0
    ? [
        recordStep("record the names of the list partitions", [
          ...statements,
          startUndoWindow(table),
        ]),
      ]
    : [];
}
