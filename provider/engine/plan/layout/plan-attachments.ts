import { PgPartitionError } from "../../model/error";
import { ascending, type KeyRange } from "../../model/keys/key-range";
import { formatBound } from "../../model/keys/key-type";
import { call } from "../../model/sql/call";
import { qualified, type QualifiedName } from "../../model/sql/quote";
import { combine, type Work } from "../../model/step/plan";
import type { TransactionStep } from "../../model/step/step";
import { inheritSql } from "../rules/inheritance";
import { beyondBudget, isWorthFencing, moveMs, scanMs } from "../rules/pause";
import { defaultBytes, rowsIn, waitingRows } from "../rules/waiting-rows";
import { fenceOut } from "../steps/fence";
import { attachLocks } from "../steps/locks";
import { predicateOf } from "../steps/prove-bound";
import { isRangeLevel, type Level, type RangeLevel } from "../tree/level";

/** Tables to be attached in one transaction. */
export interface Attachment {
  readonly partitions: readonly { readonly name: QualifiedName; readonly bound: string }[];
  readonly range?: KeyRange;
  /** How many of their rows wait in the default partition. Absent when that is not known. */
  readonly waiting?: number;
  /** Writes may be landing there, so rows may have to be taken from the default after all. */
  readonly live: boolean;
  /** Writes are sure to be landing there, so they would trip a fence. */
  readonly busy?: boolean;
  /** All but the attaching. Its statements come first. */
  readonly step: TransactionStep;
  /** Runs under the locks, if rows are to be taken from the default partition. */
  readonly beforeTaking?: readonly string[];
  readonly afterAttach?: readonly string[];
  /** Rows that its statements take from other partitions, and bytes that attaching has to read. */
  readonly fromSiblings?: { readonly rows: number; readonly bytes: number };
  /** Steps that make it ready. */
  readonly before?: readonly TransactionStep[];
}

export function attachmentOfRange(
  level: RangeLevel,
  name: QualifiedName,
  { from, to }: KeyRange,
  bound = formatBound(level.key.type, { from, to }, level.ranges),
): Pick<Attachment, "partitions" | "range" | "waiting"> {
  const groups = waitingRows(level);
  return {
    partitions: [{ name, bound }],
    range: { from, to },
    waiting: groups && rowsIn(groups, { from, to }),
  };
}

/**
 * Attaching reads the default partition under lock, and takes in the rows that wait there. What
 * would outlast the lock budget is left out: with a warning, or as an obstacle if it is `owed`.
 */
export function planAttachments(
  level: Level,
  attachments: readonly Attachment[],
  owed = false,
): Work<TransactionStep> {
  if (attachments.length === 0) return combine();
  const scan = scanMs(defaultBytes(level));
  const fenceable = ({ waiting, busy }: Attachment): boolean =>
    waiting === 0 && !busy && isWorthFencing(scan, level.timeouts);
  const planned = attachments
    // One that has rows to move is the likelier to be held up.
    .toSorted((one, other) => Number(one.waiting !== 0) - Number(other.waiting !== 0))
    .map((attachment) => ({
      attachment,
      step: attachStep(level, attachment, fenceable(attachment) ? undefined : scan),
    }));
  const postponed = planned.filter(({ step: { pauseMs } }) =>
    beyondBudget(pauseMs, level.timeouts),
  );
  const possible = planned.filter((each) => !postponed.includes(each));
  const fenced = possible.filter(({ attachment }) => fenceable(attachment));
  const stepsOf = (list: typeof planned): TransactionStep[] =>
    list.flatMap(({ attachment, step: attach }) => [...(attachment.before ?? []), attach]);

  const notes = postponed.length > 0 ? [describePostponed(level, postponed)] : [];
  return combine(
    fence(
      level,
      fenced.map(({ attachment }) => attachment),
      stepsOf(fenced),
    ),
    { steps: stepsOf(possible.filter(({ attachment }) => !fenceable(attachment))) },
    owed
      ? { obstacles: notes.map((note) => new PgPartitionError("refused", note)) }
      : { warnings: notes },
  );
}

/** `scan` is absent behind a fence, which rules out rows in the default. */
function attachStep(
  level: Level,
  attachment: Attachment,
  scan: number | undefined,
): TransactionStep {
  const {
    partitions,
    waiting,
    live,
    fromSiblings,
    afterAttach = [],
    step: parts,
    range,
  } = attachment;
  const { defaultPartition, parent, relation } = level;
  const source = scan !== undefined && (live || waiting !== 0) ? defaultPartition : undefined;
  const moving = source !== undefined || fromSiblings !== undefined;
  const wanted = (): string =>
    partitions.map(({ bound }) => predicateOf(level, bound)).join(" OR ");
  const [first] = partitions;
  const target = fromSiblings || !first ? parent : first.name;
  const locks = [...attachLocks(level, source ? "ACCESS EXCLUSIVE" : undefined), ...parts.locks];
  const scans = source ? (waiting === 0 ? 2 : 3) : 1;
  return {
    ...parts,
    range: range && isRangeLevel(level) ? { ...range, type: level.key.type } : undefined,
    locks: parts.locks[0]?.table === parent ? parts.locks : locks,
    statements: [
      ...(defaultPartition && scan === undefined
        ? [call("trust_fence", defaultPartition.name)]
        : []),
      ...(source
        ? [...(attachment.beforeTaking ?? []), call("take_rows", source.name, wanted())]
        : []),
      ...parts.statements,
      ...partitions.map(
        ({ name, bound }) =>
          `ALTER TABLE ${qualified(parent)} ATTACH PARTITION ${qualified(name)} ${bound}`,
      ),
      ...afterAttach,
      // Which index is the parent's is known only now.
      ...(relation.identityIsIndex
        ? partitions.map(({ name }) => inheritSql(name, level.table))
        : []),
      ...(moving ? [call("put_rows", target)] : []),
    ],
    readsRows: moving || (scan ?? 0) > 0,
    pauseMs:
      (scan ?? 0) * scans +
      scanMs(fromSiblings?.bytes ?? 0) * 3 +
      moveMs((waiting ?? 0) + (fromSiblings?.rows ?? 0), relation),
    // A row may reach the default between the plan and the step.
    tentative: defaultPartition !== undefined && !moving,
  };
}

/** A fence on the default, validated while writes go on, spares each attach its scan. */
function fence(
  level: Level,
  attachments: readonly Attachment[],
  steps: readonly TransactionStep[],
): Work<TransactionStep> {
  if (!level.defaultPartition || steps.length === 0) return combine();
  const { raise, lift } = fenceOut(level, level.defaultPartition, fencedBounds(level, attachments));
  const guarded = steps.map((each) => ({ ...each, undo: [...(each.undo ?? []), lift] }));
  const onSchedule = steps.every((each) => each.onSchedule);
  const subject = `fence ${qualified(level.defaultPartition.name)}`;
  return combine({
    steps: [...raise, ...guarded, lift].map((each) => ({
      ...each,
      subject,
      onSchedule: each.onSchedule ?? onSchedule,
    })),
  });
}

function fencedBounds(level: Level, attachments: readonly Attachment[]): string[] {
  if (!isRangeLevel(level))
    return attachments.flatMap(({ partitions }) => partitions.map(({ bound }) => bound));
  const runs: KeyRange[] = [];
  for (const range of ascending(attachments.flatMap(({ range: each }) => each ?? []))) {
    runs.push({
      ...range,
      from: runs.at(-1)?.to === range.from ? (runs.pop() ?? range).from : range.from,
    });
  }
  return runs.map((run) => formatBound(level.key.type, run, level.ranges));
}

function describePostponed(
  level: Level,
  postponed: readonly { attachment: Attachment; step: TransactionStep }[],
): string {
  const longest = postponed.reduce((one, other) =>
    other.step.pauseMs > one.step.pauseMs ? other : one,
  );
  const rows = (longest.attachment.waiting ?? 0) + (longest.attachment.fromSiblings?.rows ?? 0);
  const work =
    rows > 0
      ? `has to move up to ${rows.toLocaleString("en-US")} rows`
      : "has to read rows under lock";
  const others =
    postponed.length > 1 ? ` ${postponed.length - 1} more steps wait for the same reason.` : "";
  return `Waiting to ${longest.step.summary}: it ${work}, which ${beyondBudget(longest.step.pauseMs, level.timeouts) ?? ""}${others}`;
}
