import { forgetExpiryIfAttached, recordExpiry } from "../catalog/bookkeeping";
import { microseconds } from "../keys/calendar";
import type { KeyRange } from "../keys/key-range";
import { isIntegerKey } from "../keys/key-type";
import { DAY_MS } from "../spec/duration";
import type { Policy } from "../spec/policy-spec";
import { qualified, sameName } from "../sql/quote";
import { cutoffOf, isExpired } from "./cutoff";
import { dropTime, undoWindowEnd } from "./holding-time";
import { tolerance } from "./look-ahead";
import { combine, type Step, type Work } from "./plan";
import type { ExpiredRange, RangePartition, RangeTable } from "./range-table";
import {
  detachPartition,
  dropPartition,
  finalizeDetach,
  forgetForGood,
} from "./steps/expire-partition";
import { recordStep } from "./steps/record";
import { prepareRestore, restoreObstacle, restorePartition } from "./steps/restore-partition";

/** Finishes what earlier runs began, and attaches again what a loosened policy asks back. */
export function planRecovery(table: RangeTable, policy: Policy | undefined): Work {
  const cutoff = cutoffOf(table, policy);
  const finalizations = table.ranges
    .filter(({ detachPending }) => detachPending)
    .map((partition) => finalizeDetach(table, partition));

  const forgotten = table.expired.flatMap((partition) => {
    const name = qualified(partition.name);
    if (partition.state === "gone") {
      const summary = `stop tracking ${name}, which someone else has dropped, renamed or attached`;
      return { ...recordStep(summary, forgetForGood(table, partition)), routine: true };
    }
    if (partition.state !== "attached" || isExpired(partition, cutoff)) return [];
    return recordStep(`keep ${name} attached`, [
      forgetExpiryIfAttached(table.table, partition.name),
    ]);
  });

  const owed = table.expired.filter((each) => each.restoring && isOutside(each));
  const obstacles = owed.map((partition) => restoreObstacle(table, partition));
  const restorable = owed.filter((_, at) => !obstacles[at]).reverse();
  return combine({
    steps: [
      ...finalizations,
      ...forgotten,
      ...restorable.flatMap((partition) => prepareRestore(table, partition)),
      ...restorable.map((partition) => restorePartition(table, partition)),
    ],
    obstacles: obstacles.filter((obstacle) => obstacle !== undefined),
  });
}

export function planExpiry(table: RangeTable, policy: Policy | undefined): Work {
  const cutoff = cutoffOf(table, policy);
  if (!policy || cutoff === undefined) return combine();
  const due = table.ranges.filter((each) => isExpired(each, cutoff) && !each.detachPending);
  const expiring = due
    .filter(({ foreign }) => !foreign)
    .map((partition) => expire(table, partition, policy, cutoff));
  const owedDrops = table.expired
    .filter((each) => isOutside(each) && !each.restoring && isExpired(each, cutoff))
    .flatMap((partition) => dropWhenDue(table, partition, policy));
  return combine({
    steps: [
      ...expiring.map(([detach]) => detach),
      ...owedDrops,
      ...expiring.flatMap(([, ...drop]) => drop),
    ],
    warnings: due
      .filter(({ foreign }) => foreign)
      .map(
        ({ name }) =>
          `${qualified(name)} is past retention, but is a foreign table. Detach it yourself.`,
      ),
  });
}

export function isOutside({ state }: ExpiredRange): boolean {
  return state === "detached" || state === "detaching";
}

function expire(
  table: RangeTable,
  partition: RangePartition,
  policy: Policy,
  cutoff: bigint,
): [Step, ...Step[]] {
  const { now } = table.server;
  // The cutoff at the time of the change covers a run that was killed and resumed a day later.
  const byChange = isExpired(partition, table.record?.tightenedCutoff);
  const undoable = byChange || now < (undoWindowEnd(table, policy) ?? now);
  const dropAt =
    policy.action === "drop" ? dropTime(table, { expiredAt: now, undoable }, policy) : undefined;
  const begun = table.expired.some(({ name }) => sameName(name, partition.name));
  const routine = !byChange && !begun && cutoff - partition.to < keyTolerance(table, partition);

  const intent = recordExpiry(table.table, {
    partition: partition.name,
    keyType: table.key.type,
    bound: partition.bound,
    action: policy.action,
    undoable,
  });
  const detach = { ...detachPartition(table, partition, intent), routine };
  return dropAt !== undefined && dropAt <= now
    ? [detach, { ...dropPartition(table, partition), routine }]
    : [{ ...detach, hazard: { kind: "hides-rows", table: partition.name, dropAt } }];
}

function dropWhenDue(table: RangeTable, partition: ExpiredRange, policy: Policy): Step[] {
  const late = table.server.now - dropTime(table, partition, policy);
  if (policy.action !== "drop" || late < 0n) return [];
  const allowed = isIntegerKey(table.key.type)
    ? microseconds(DAY_MS)
    : keyTolerance(table, partition);
  return [{ ...dropPartition(table, partition), routine: late < allowed }];
}

function keyTolerance({ key }: RangeTable, { from, to }: KeyRange): bigint {
  return isIntegerKey(key.type) ? to - from : tolerance(to - from);
}
