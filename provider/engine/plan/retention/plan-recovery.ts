import { liesWithin } from "../../inspect/questions/catalog-questions";
import { rowsWhere } from "../../inspect/questions/row-questions";
import { overlap } from "../../model/keys/key-range";
import { isOutside } from "../../model/snapshot/table-record";
import type { Policy } from "../../model/spec/policy-spec";
import { qualified } from "../../model/sql/quote";
import { combine, type Work } from "../../model/step/plan";
import { recordStep, type Step } from "../../model/step/step";
import { planAttachments } from "../layout/plan-attachments";
import { isReversible } from "../rules/drop-time";
import { isExpired, retentionOf } from "../rules/expiry";
import { beyondBudget, moveMs } from "../rules/pause";
import {
  forgetExpiry,
  forgetExpiryIfAttached,
  markRestoring,
  noteKeysAbove,
} from "../steps/bookkeeping";
import { keysAbove, predicateOf } from "../steps/prove-bound";
import { noResetMessage } from "../steps/reset-senders";
import {
  allLevels,
  type ExpiredRange,
  isRangeLevel,
  type Level,
  type RangeLevel,
  withRecord,
} from "../tree/level";
import { moveToSchema } from "./drop-expired";
import { finalizeDetach, markExpiredUntil, sweepRows } from "./expire-partition";
import { type HeldTable, heldTables } from "./held-tables";
import { isSweepPublished } from "./published-late-rows";
import { prepareRestore, reattachment } from "./restore-partition";
import { returnAllRows, returnRows } from "./return-rows";

/** Finishes what earlier runs began, and attaches again what a loosened policy asks back. */
function planRecovery(level: RangeLevel, policy: Policy | undefined): Work {
  const finalizations = level.ranges
    .filter(({ detachPending }) => detachPending)
    .map((partition) => finalizeDetach(level, partition));

  const forgotten = level.expired.flatMap((partition) => {
    const name = qualified(partition.name);
    if (partition.state === "gone") {
      const summary = `stop tracking ${name}, which someone else has dropped, renamed or attached`;
      const bookkeeping = [
        forgetExpiry(level.table, partition.name),
        markExpiredUntil(level, partition),
      ];
      return { ...recordStep(summary, bookkeeping), onSchedule: true };
    }
    if (partition.state !== "attached" || isExpired(partition, retentionOf(level, policy)))
      return [];
    return recordStep(`keep ${name} attached`, [
      forgetExpiryIfAttached(level.table, partition.name),
    ]);
  });

  const owed = level.expired.filter((each) => each.restoring && isOutside(each)).reverse();
  const displaced = owed.filter((partition) =>
    level.ranges.some((other) => overlap(other, partition) && other.oid !== partition.oid),
  );
  const possible = owed.filter((each) => !displaced.includes(each));
  const restorable = possible.map((each) => ({
    ...each,
    name: { ...each.name, schema: each.homeSchema ?? each.name.schema },
  }));
  const schemaMoves = possible.flatMap((each) =>
    each.homeSchema === undefined
      ? []
      : { ...moveToSchema(level, each, each.homeSchema), headline: "", subject: undefined },
  );
  const attachments = restorable.map((each, at) => {
    const attachment = reattachment(level, each, possible[at]?.name);
    // Late rows join it first if they would never fit under the lock of the attach, or might not all be accepted.
    const { waiting = 0 } = attachment;
    const crowded =
      beyondBudget(2 * moveMs(waiting, level.relation), level.timeouts) ??
      (waiting > 0 && each.hasOwnConstraints);
    const sweep =
      crowded &&
      !isSweepPublished(level) &&
      level.defaultPartition &&
      sweepRows(level, level.defaultPartition, each, predicateOf(level, each.bound));
    return sweep ? { ...attachment, waiting: 0, before: [sweep] } : attachment;
  });
  // The application has its rows back first, whatever a subscriber may then miss.
  const noReset = restorable.length > 0 ? noResetMessage(level) : undefined;
  return combine(
    {
      warnings: noReset === undefined ? [] : [noReset],
      steps: [
        ...finalizations,
        ...forgotten,
        ...displaced.flatMap(({ name }) => returnAllRows(level, name)),
        ...level.expired.flatMap((each) =>
          displaced.includes(each) ? [] : returnMisplaced(level, each, policy),
        ),
        ...schemaMoves,
        ...restorable.flatMap((each) => prepareRestore(level, each)),
        // Outside any fence, which would turn away the writes that are still coming.
        ...attachments.flatMap(({ before }) => before ?? []),
      ],
    },
    planAttachments(
      level,
      attachments.map((each) => ({ ...each, before: [] })),
      true,
    ),
  );
}

/** Rows whose list value has moved to another partition, and so perhaps to another retention. */
function returnMisplaced(
  level: RangeLevel,
  held: ExpiredRange,
  policy: Policy | undefined,
): Step[] {
  const changed = held.keysAboveChanged || level.record?.cutoffsOwed;
  const wanted = held.restoring || isReversible(level, held, policy);
  const belonging = changed && wanted && held.state === "detached" ? keysAbove(level) : [];
  if (belonging.length === 0) return [];
  const misplaced = `(${belonging.join(" AND ")}) IS NOT TRUE`;
  const rows = level.ask(rowsWhere(held.name, misplaced));
  if (rows) return returnRows(level, held.name, misplaced, rows);
  const note = recordStep(`note that the rows of ${qualified(held.name)} belong where they are`, [
    noteKeysAbove(level.table, held.name),
  ]);
  return rows === 0 && held.keysAboveChanged ? [{ ...note, headline: "", onSchedule: true }] : [];
}

/** Brings back what has been asked back, and what is no longer past retention, as after a jump. */
export function planRestores(before: Level, policy: Policy | undefined): Work {
  const { record, table } = before;
  const unexpired = heldTables(before, policy)
    .filter((held) => isUnexpired(before, held, policy))
    .map(({ partition }) => partition);
  const expired = (record?.expired ?? []).map((each) => ({
    ...each,
    restoring: each.restoring || unexpired.some(({ oid }) => oid === each.oid),
  }));
  const top = record && unexpired.length > 0 ? withRecord(before, { ...record, expired }) : before;
  const marks = unexpired.map(({ name }) => ({
    ...recordStep(`ask ${qualified(name)} back, which is no longer past retention`, [
      markRestoring(table, name, true),
    ]),
    headline: "",
  }));
  return combine(
    { steps: marks },
    ...allLevels(top)
      .filter(isRangeLevel)
      .map((level) => planRecovery(level, policy)),
    {
      steps: heldTables(top, policy)
        .filter(
          ({ orphan, partition }) =>
            orphan && partition.restoring && partition.state === "detached",
        )
        // One that lies within another comes back after that.
        .filter(
          ({ partition }) =>
            !expired.some(
              (other) => other.restoring && top.ask(liesWithin(partition.parent, other.oid)),
            ),
        )
        .flatMap(({ partition }) => returnAllRows(top, partition.name)),
      warnings: (record?.kept ?? [])
        .filter(({ cause }) => cause === "set aside")
        .map(
          ({ name, detail = "" }) =>
            `${qualified(name)} has rows that were set aside: ${detail}. Take what you need from there, then drop or rename it.`,
        ),
    },
  );
}

function isUnexpired(
  top: Level,
  { partition, retention }: HeldTable,
  policy: Policy | undefined,
): boolean {
  return (
    isOutside(partition) &&
    !partition.restoring &&
    retention.newest !== undefined &&
    !isExpired(partition, retention) &&
    isReversible(top, partition, policy) &&
    // `pgpartition restore` may still be loading it.
    !top.record?.restored.some((each) => overlap(each, partition))
  );
}
