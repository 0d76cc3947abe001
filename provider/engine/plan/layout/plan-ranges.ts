import { PgPartitionError } from "../../model/error";
import { microseconds } from "../../model/keys/calendar";
import { ascending, type KeyRange, overlap } from "../../model/keys/key-range";
import { formatKey, isIntegerKey, prepareBounds, shownAs } from "../../model/keys/key-type";
import type { RollingLayout } from "../../model/spec/layout-spec";
import { MAX_NEW_PARTITIONS } from "../../model/spec/limits";
import { qualified, type QualifiedName, sameName } from "../../model/sql/quote";
import { combine, type Work } from "../../model/step/plan";
import { transaction, type TransactionStep } from "../../model/step/step";
import { dueRanges } from "../rules/due-ranges";
import { isExpired, retentionOf } from "../rules/expiry";
import { ownKeysOf } from "../rules/inheritance";
import { lookAhead } from "../rules/look-ahead";
import { fenceLifetimeMs, scanMs } from "../rules/pause";
import { defaultBytes, strayRanges } from "../rules/waiting-rows";
import { recordLevel } from "../steps/bookkeeping";
import type { Level, RangeLevel } from "../tree/level";
import { type Attachment, attachmentOfRange } from "./attachment";
import { buildPartition, type NewPartition, type PartitionFactory } from "./build-partition";
import { planAttachments } from "./plan-attachments";

export interface RangeOptions {
  /** Ranges below this had partitions earlier in the plan, so writes may be aimed at them. */
  readonly relaidUntil?: bigint;
  readonly only?: (range: KeyRange) => boolean;
}

/** The partitions that the layout calls for, and those for rows that wait in the default. */
export function planRanges(
  factory: PartitionFactory,
  level: RangeLevel,
  layout: RollingLayout,
  { relaidUntil, only = () => true }: RangeOptions = {},
): Work<TransactionStep> {
  const view = lookAhead(level, layout);
  const retention = retentionOf(level, factory.policy);
  const { ahead, behind, origin } = dueRanges(level, view, retention);
  const tooMany = ahead.length + behind.length > MAX_NEW_PARTITIONS;
  // What writes are about to need comes first, and is made even when history passes the limit.
  const due = [...ahead.slice(0, MAX_NEW_PARTITIONS), ...(tooMany ? [] : behind)];
  const strays = strayRanges(level, [...level.ranges, ...level.expired, ...due]).filter(
    (range) => !isExpired(range, retention),
  );
  const ranges = [...(level.ranges.length > 0 ? due : ascending(due)), ...strays].filter(only);
  if (ranges.length === 0) return combine();
  prepareBounds(level.key.type, ranges, []);

  const current = view.grid.cellAt(view.present);
  // A fence must be gone again before the clock reaches it.
  const soon = isIntegerKey(level.key.type)
    ? 0n
    : microseconds(Math.ceil(fenceLifetimeMs(scanMs(defaultBytes(level)))));
  const warnings: string[] = [];
  const attachments = ranges.map((range): Attachment => {
    const fields = view.grid.nameFields(range.from);
    const [name, usual] = [factory.namer.claim(level, fields), factory.namer.usual(level, fields)];
    if (!sameName(name, usual) && isUnrelated(level, usual)) {
      warnings.push(
        `${usual.name} exists and is not a partition of ${qualified(level.parent)}, so the new partition is named ${name.name}. If it was detached by hand, its rows are not in the table.`,
      );
    }
    const stray = strays.includes(range);
    const attachment = attachmentOfRange(level, name, range);
    const busy = overlap(range, { from: current.from, to: view.present + soon + 1n });
    const progress = recordLevel(level.table, level.parent, {
      lower: { covered_from: origin },
      raise: { covered_until: stray ? undefined : range.to },
      set: range === ahead.at(-1) ? view.memory : undefined,
    });
    const partition = { ...range, name, bound: attachment.partitions[0]?.bound ?? "" };
    const create = createStep(factory, level, partition);
    return {
      ...attachment,
      aside: { spec: factory.spec, sources: [], targets: [partition], bookkeeping: [progress] },
      busy,
      live: busy || range.from < (relaidUntil ?? range.from),
      step: {
        ...create,
        bookkeeping: [...create.bookkeeping, progress],
        onSchedule:
          stray ||
          (range.from >= view.overdueBelow &&
            range.from >= (level.state?.coveredUntil ?? range.from)),
      },
    };
  });
  return combine(planAttachments(level, attachments), {
    warnings,
    obstacles: tooMany ? [overLimit(level, behind[0] ?? ahead[0])] : [],
  });
}

/** All of a new partition's step but the attaching. */
export function createStep(
  factory: PartitionFactory,
  level: Level,
  partition: NewPartition,
): TransactionStep {
  const { labelled, ...built } = buildPartition(factory, level, partition);
  return transaction("create-partition", `create partition ${qualified(partition.name)}`, {
    headline: "create {partitions}",
    subject: qualified(partition.name),
    ...built,
    ...ownKeysOf(factory.spec.template, partition.name),
    bookkeeping: labelled.map(({ name, label }) =>
      recordLevel(level.table, name, { set: { label } }),
    ),
  });
}

function isUnrelated({ ranges, expired }: RangeLevel, name: QualifiedName): boolean {
  return ![...ranges, ...expired].some((each) => sameName(each.name, name));
}

function overLimit({ parent, key }: RangeLevel, first: KeyRange | undefined): PgPartitionError {
  return new PgPartitionError(
    "refused",
    `${qualified(parent)} would need more than 10,000 new partitions, from ${formatKey(shownAs(key.type), first?.from ?? 0n)} on, which is the limit for one plan. Set a later partitionBy.start, a smaller premake or a wider interval.`,
  );
}
