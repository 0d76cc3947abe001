import { PgPartitionError } from "../../model/error";
import { ascending, type KeyRange } from "../../model/keys/key-range";
import { formatBound } from "../../model/keys/key-type";
import { isDistributed } from "../../model/snapshot/relation";
import { qualified } from "../../model/sql/quote";
import { combine, type Work } from "../../model/step/plan";
import type { TransactionStep } from "../../model/step/step";
import { beyondBudget, isWorthFencing, scanMs } from "../rules/pause";
import { defaultBytes } from "../rules/waiting-rows";
import { fenceOut } from "../steps/fence";
import { isRangeLevel, type Level } from "../tree/level";
import { attachStep, rowsToMove } from "./attach-step";
import type { Attachment } from "./attachment";
import { awaitsRewrite, chooseMoves } from "./choose-moves";

/**
 * Attaching reads the default partition under lock, and takes in the rows that wait there. If that
 * would outlast the lock budget, or anyone could notice, a rewrite does it. What neither can do is
 * left out: with a warning, or as an obstacle if it is `owed`.
 */
export function planAttachments(
  level: Level,
  wanted: readonly Attachment[],
  owed = false,
): Work<TransactionStep> {
  const attachments = wanted.filter((each) => !awaitsRewrite(level, each));
  if (attachments.length === 0) return combine();
  const isTooSlow = (step: TransactionStep): boolean =>
    beyondBudget(step.pauseMs, level.timeouts) !== undefined;
  const isSlowUnfenced = (each: Attachment): boolean =>
    isTooSlow(attachStep(level, each, { isFenced: false }));
  const worthFencing =
    !isDistributed(level.relation) && isWorthFencing(scanMs(defaultBytes(level)), level.timeouts);
  const isFenced = (each: Attachment): boolean =>
    each.waiting === 0 && worthFencing && (!each.busy || isSlowUnfenced(each));
  const isSlow = (each: Attachment): boolean =>
    isTooSlow(attachStep(level, each, { isFenced: isFenced(each) }));

  const moves = chooseMoves(
    level,
    attachments.filter((each) => rowsToMove(each) > 0 || isSlow(each)),
    isSlow,
  );
  const planned = attachments
    .filter((each) => !moves.rewritten.has(each))
    // One that has rows to move is the likelier to be held up.
    .toSorted((one, other) => Number(one.waiting !== 0) - Number(other.waiting !== 0))
    .map((attachment) => ({
      attachment,
      step: attachStep(level, attachment, {
        isFenced: isFenced(attachment),
        ...moves.precautions.get(attachment),
      }),
    }));
  const possible = planned.filter(
    ({ attachment, step }) => !isTooSlow(step) && !moves.unsafe.has(attachment),
  );
  const slow = planned.filter(({ step }) => isTooSlow(step));
  const fenced = possible.filter(({ attachment }) => isFenced(attachment));
  const stepsOf = (list: typeof planned): TransactionStep[] =>
    list.flatMap(({ attachment, step }) => [...(attachment.before ?? []), step]);
  const notes = [...(slow.length > 0 ? [describePostponed(level, slow)] : []), ...moves.notes];
  return combine(
    fence(
      level,
      fenced.map(({ attachment }) => attachment),
      stepsOf(fenced),
    ),
    {
      steps: [
        ...stepsOf(possible.filter(({ attachment }) => !isFenced(attachment))),
        ...moves.begins,
      ],
    },
    owed
      ? { obstacles: notes.map((note) => new PgPartitionError("refused", note)) }
      : { warnings: notes },
  );
}

/** A fence on the default, validated while writes go on, spares each attach its scan. */
function fence(
  level: Level,
  attachments: readonly Attachment[],
  steps: readonly TransactionStep[],
): Work<TransactionStep> {
  if (!level.defaultPartition || steps.length === 0) return combine();
  const { raise, lift } = fenceOut(level, level.defaultPartition, fencedBounds(level, attachments));
  const guarded = steps.map((each) => ({
    ...each,
    undo: [...(each.undo ?? []), lift],
    fallback: each.fallback && [lift, ...each.fallback],
  }));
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
  const rows = rowsToMove(longest.attachment);
  const work =
    rows > 0
      ? `has to move up to ${rows.toLocaleString("en-US")} rows`
      : "has to read rows under lock";
  const others =
    postponed.length > 1 ? ` ${postponed.length - 1} more steps wait for the same reason.` : "";
  return `Waiting to ${longest.step.summary}: it ${work}, which ${beyondBudget(longest.step.pauseMs, level.timeouts) ?? ""}${others}`;
}
