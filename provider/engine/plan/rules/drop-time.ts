import { later, microseconds } from "../../model/keys/calendar";
import { roughMilliseconds } from "../../model/keys/duration";
import { highest, type KeyRange } from "../../model/keys/key-range";
import type { ExpiredPartition } from "../../model/snapshot/table-record";
import type { Policy } from "../../model/spec/policy-spec";
import type { ExpiredRange, RangeLevel, Tree } from "../tree/level";
import { isExpired } from "./expiry";
import { clockHasJumped, hasJumped } from "./jump";

type Held = Pick<ExpiredRange, "expiredAt" | "undoable">;

// These times follow from the policy as it is now, so shortening a delay frees the disk sooner.

/** Until when loosening the policy attaches a detached partition again. */
export function heldUntil({ expiredAt, undoable }: Held, policy: Policy): bigint {
  return highest(
    later(expiredAt, policy.grace),
    undoable ? later(expiredAt, policy.undoWindow) : undefined,
  );
}

/** Nothing is dropped while a change of policy can still be undone. */
export function dropTime(tree: Tree, held: Held, policy: Policy): bigint {
  return highest(heldUntil(held, policy), undoWindowEnd(tree, policy));
}

/**
 * Late rows put off the drop of the table that they join, so a trickle of them would keep it for
 * ever. Once it would have gone without them, they wait for a table of their own.
 */
export function takesLateRows(tree: Tree, held: ExpiredRange, policy: Policy): boolean {
  const { now } = tree.server;
  const holdsThem = policy.action === "drop" && later(now, policy.undoWindow) > now;
  return !holdsThem || now < dropTime(tree, held, policy) - held.postponed;
}

/** A clock that jumps ahead would end every wait, so they all begin again. */
function undoWindowEnd(tree: Tree, policy: Policy): bigint | undefined {
  const changedAt = clockHasJumped(tree) ? tree.server.now : tree.record?.tightenedAt;
  return changedAt === undefined ? undefined : later(changedAt, policy.undoWindow);
}

/** Whether a range is past retention because a declaration changed, or the cutoff jumped, at any time since. */
export function expiresByChange({ record, state }: RangeLevel, range: KeyRange): boolean {
  return (
    record?.cutoffsOwed === true || isExpired(range, { cutoff: state?.tightenedCutoff, holds: [] })
  );
}

/** Whether a range that expires now waits out the undo window first. */
export function mustHold(level: RangeLevel, range: KeyRange, policy: Policy): boolean {
  const { server, record } = level;
  const isRecent = (event: bigint | undefined): boolean =>
    event !== undefined && server.now < later(event, policy.undoWindow);
  return (
    expiresByChange(level, range) ||
    [record?.tightenedAt, record?.jumpedAt].some(isRecent) ||
    hasJumped(level, policy) ||
    isPushedOut(level, range, policy)
  );
}

/**
 * Under `keepPartitions`, a narrower interval pushes out the old layout's partitions early, and may
 * take longer than the undo window to do so. The margin is for long months and days.
 */
export function isPushedOut(
  { layout }: RangeLevel,
  { from, to }: KeyRange,
  policy: Policy,
): boolean {
  if (!layout || policy.keepPartitions === undefined) return false;
  const width =
    layout.type === "integer"
      ? BigInt(layout.interval)
      : microseconds(Math.round(roughMilliseconds(layout.interval)));
  return 10n * (to - from) > 11n * width;
}

/** One that awaits its drop can always come back. One that was detached for good is the user's. */
export function isReversible(
  { server }: Tree,
  held: ExpiredPartition,
  policy: Policy | undefined,
): boolean {
  return (
    policy !== undefined &&
    ((held.action === "drop" && policy.action === "drop") || server.now < heldUntil(held, policy))
  );
}
