import { liesWithin } from "../../inspect/questions/catalog-questions";
import { overlap } from "../../model/keys/key-range";
import { isIntegerKey, parseBound } from "../../model/keys/key-type";
import { type ExpiredPartition, isOutside } from "../../model/snapshot/table-record";
import type { Policy } from "../../model/spec/policy-spec";
import { qualified } from "../../model/sql/quote";
import { combine, type Work } from "../../model/step/plan";
import { recordStep, type Step } from "../../model/step/step";
import type { Namer } from "../layout/namer";
import { dropTime, isReversible } from "../rules/drop-time";
import { isExpired, type Retention, retentionOf } from "../rules/expiry";
import { forgetExpiry, markRestoring } from "../steps/bookkeeping";
import {
  allLevels,
  type ExpiredRange,
  isRangeLevel,
  keysReaching,
  type Level,
  type RangeLevel,
  withRecord,
} from "../tree/level";
import { dropDetached } from "./drop-expired";
import { planExpiry } from "./plan-expiry";
import { planRecovery } from "./plan-recovery";
import { returnAllRows } from "./return-rows";

/** A detached table, and what a policy means for it. */
export interface Held {
  readonly partition: ExpiredRange;
  readonly retention: Retention;
  /** What it was a partition of has left the table too. */
  readonly orphan: boolean;
}

export function heldTables(top: Level, policy: Policy | undefined): Held[] {
  if (!top.record?.expired.length) return [];
  const levels = allLevels(top).filter(isRangeLevel);
  const orphans = top.record.expired.filter(
    ({ parent }) => !levels.some(({ branch }) => branch.oid === parent),
  );
  return [
    ...levels.flatMap((level) => {
      const retention = retentionOf(level, level.expired.length > 0 ? policy : undefined);
      return level.expired.map((partition) => ({ partition, retention, orphan: false }));
    }),
    ...orphans.map((each) => orphaned(levels, each, policy)),
  ];
}

/** With its level gone, it has to be past retention in each level that is cut by its key now. */
function orphaned(
  levels: readonly RangeLevel[],
  held: ExpiredPartition,
  policy: Policy | undefined,
): Held {
  const partition = { ...held, ...parseBound(held.keyType, held.bound) };
  const judges = levels.filter(
    (level) =>
      level.key.column === (held.keyColumn ?? level.key.column) &&
      !keysReaching(level) &&
      (level.key.type === held.keyType || [level.key.type, held.keyType].every(isIntegerKey)),
  );
  const retentions = judges.map((level) => retentionOf(level, policy));
  const retention = retentions.find((each) => !isExpired(partition, each)) ?? retentions[0];
  return { partition, retention: retention ?? { holds: [] }, orphan: true };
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
  { partition, retention }: Held,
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

/** `levels` are as the earlier steps of the plan leave them. */
export function planExpiries(
  top: Level,
  levels: readonly Level[],
  policy: Policy | undefined,
  namer: Namer,
): Work {
  const leavesWhole = ({ path }: Level): boolean =>
    path.some(
      ({ level, via: { from, to } }) =>
        isRangeLevel(level) &&
        from !== undefined &&
        to !== undefined &&
        isExpired({ from, to }, retentionOf(level, policy)),
    );
  return combine(
    ...levels
      .filter(isRangeLevel)
      .filter((level) => !leavesWhole(level))
      .map((level) => planExpiry(level, policy, namer)),
    {
      steps: heldTables(top, policy)
        .filter(({ orphan }) => orphan)
        .flatMap((held) => finishOrphan(top, held, policy)),
    },
  );
}

function finishOrphan(
  top: Level,
  { partition, retention }: Held,
  policy: Policy | undefined,
): Step[] {
  const { name } = partition;
  if (partition.state === "gone") {
    return [
      {
        ...recordStep(`stop tracking ${qualified(name)}`, [forgetExpiry(top.table, name)]),
        routine: true,
      },
    ];
  }
  const due =
    policy?.action === "drop" &&
    isOutside(partition) &&
    !partition.restoring &&
    isExpired(partition, retention) &&
    dropTime(top, partition, policy) <= top.server.now;
  return due
    ? dropDetached(top, partition, { keyType: partition.keyType }, policy).map((each) => ({
        ...each,
        routine: true,
      }))
    : [];
}
