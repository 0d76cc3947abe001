import { forgetExpiry } from "../../catalog/bookkeeping";
import type { ExpiredPartition } from "../../inspect/snapshot";
import { isIntegerKey, keyKind, parseBound } from "../../keys/key-type";
import type { Policy } from "../../spec/policy-spec";
import { qualified } from "../../sql/quote";
import type { Namer } from "../layout/namer";
import { allLevels, isRangeLevel, type ExpiredRange, type Level } from "../level";
import { combine, type Step, type Work } from "../plan";
import { dropDetached } from "../steps/drop-expired";
import { recordStep } from "../steps/step";
import { dropTime } from "./holding-time";
import { planExpiry } from "./plan-expiry";
import { planRecovery } from "./plan-recovery";
import { ageCutoff, holdsOf, isExpired, isOutside, retentionOf, type Retention } from "./retention";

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
    ...orphans.map((each) => orphaned(top, each, policy)),
  ];
}

function orphaned(top: Level, held: ExpiredPartition, policy: Policy | undefined): Held {
  const partition = { ...held, ...parseBound(held.keyType, held.bound) };
  if (!policy || (policy.keep && policy.keep.type !== keyKind(held.keyType))) {
    return { partition, retention: { holds: [] }, orphan: true };
  }
  const { keep } = policy;
  // With its level gone, only the clock can still be measured against.
  const cutoff =
    keep?.type === "time" && !isIntegerKey(held.keyType)
      ? ageCutoff(top, held.keyType, keep)
      : partition.to;
  return {
    partition,
    retention: { cutoff, holds: holdsOf(top, held.keyType, policy) },
    orphan: true,
  };
}

export function planRestores(top: Level, policy: Policy | undefined): Work {
  return combine(
    ...allLevels(top)
      .filter(isRangeLevel)
      .map((level) => planRecovery(level, policy)),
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
