import { later, microseconds } from "../../model/keys/calendar";
import { roughMilliseconds } from "../../model/keys/duration";
import { highest, type KeyRange } from "../../model/keys/key-range";
import type { Snapshot } from "../../model/snapshot/snapshot";
import type { ExpiredPartition, KeptTable } from "../../model/snapshot/table-record";
import { declaredPartitions, isRolling, levelsOf } from "../../model/spec/layout-spec";
import type { AwaitedRollup, Policy } from "../../model/spec/policy-spec";
import type { TableSpec } from "../../model/spec/table-spec";
import { sameName } from "../../model/sql/quote";
import type { ExpiredRange, RangeLevel, Tree } from "../tree/level";
import { isExpired } from "./expiry";
import { clockHasJumped, hasJumped } from "./jump";

// What may be dropped: how long a table that has left its parent waits first.

type Held = Pick<ExpiredRange, "expiredAt" | "undoable"> & { readonly restoring?: boolean };

// These times follow from the policy as it is now, so shortening a delay frees the disk sooner.

/** Until when loosening the policy attaches a detached partition again. */
export function heldUntil({ expiredAt, undoable }: Held, policy: Policy): bigint {
  return highest(
    later(expiredAt, policy.grace),
    undoable ? later(expiredAt, policy.undoWindow) : undefined,
  );
}

/** Whether the policy was deployed for an earlier table of this name. It then expires nothing. */
export function isInherited({ record, relation }: Snapshot): boolean {
  if (!record?.policy) return false;
  const isAnother =
    record.relation !== undefined && relation !== undefined && record.relation !== relation.oid;
  return record.policyIsInherited === true || (isAnother && !record.conversion);
}

/** No program may declare such a policy, so nothing is dropped under it but by its own deployment. */
export function awaitsDeployment(snapshot: Snapshot): boolean {
  const { record } = snapshot;
  return (record?.policy !== undefined && record.policyIsPending === true) || isInherited(snapshot);
}

/** Those of `wanted` that have not been deployed yet. */
export function undeployedRollups(
  { record }: Snapshot,
  wanted: readonly AwaitedRollup[] = record?.awaitedRollups ?? [],
): AwaitedRollup[] {
  const isThere = ({ into, aggregates }: AwaitedRollup): boolean =>
    (record?.rollups ?? []).some(
      ({ spec }) =>
        sameName(spec.into, into) &&
        aggregates.every(({ name }) => spec.aggregates.some((each) => each.name === name)),
    );
  return wanted.filter((each) => !isThere(each));
}

/** Nothing is dropped during its grace, or while a change can still be undone. Absent for never. */
export function dropTime(tree: Tree, held: Held, policy: Policy): bigint | undefined {
  if (
    policy.action !== "drop" ||
    held.restoring ||
    awaitsDeployment(tree) ||
    undeployedRollups(tree).length > 0
  )
    return undefined;
  const changedAt = waitStart(tree, tree.record?.tightenedAt);
  return highest(
    heldUntil(held, policy),
    changedAt === undefined ? undefined : later(changedAt, policy.undoWindow),
  );
}

export function mayDrop(tree: Tree, held: Held, policy: Policy): boolean {
  const time = dropTime(tree, held, policy);
  return time !== undefined && time <= tree.server.now;
}

/**
 * Late rows put off the drop of the table that they join, so a trickle of them would keep it for
 * ever. Once it would have gone without them, they wait for a table of their own.
 */
export function takesLateRows(tree: Tree, held: ExpiredRange, policy: Policy): boolean {
  const { now } = tree.server;
  const holdsThem = policy.action === "drop" && later(now, policy.undoWindow) > now;
  const time = dropTime(tree, held, policy);
  return !holdsThem || (time !== undefined && now < time - held.postponed);
}

/** A clock that jumps ahead would end every wait, so they all begin again. */
function waitStart<Recorded>(snapshot: Snapshot, recorded: Recorded): bigint | Recorded {
  return clockHasJumped(snapshot) ? snapshot.server.now : recorded;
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

/** For a table that was replaced or removed. Nothing for rows that were set aside, which are never dropped. */
export function keptUntil(
  snapshot: Snapshot,
  { cause, keptAt, undoWindow }: KeptTable,
): bigint | undefined {
  const waiting = snapshot.record?.spec?.undoWindow ?? undoWindow;
  if (cause === "set aside" || !waiting) return undefined;
  return later(waitStart(snapshot, keptAt), waiting);
}

export function isDeclaredAgain(
  spec: TableSpec | undefined,
  { cause, detail, depth = 0 }: KeptTable,
): boolean {
  const layout = cause === "removed" ? levelsOf(spec?.layout)[depth] : undefined;
  return (
    layout !== undefined &&
    !isRolling(layout) &&
    declaredPartitions(layout).some(({ name }) => name === detail)
  );
}

export function mayDropKept(snapshot: Snapshot, kept: KeptTable): boolean {
  const target = snapshot.record?.conversion?.target;
  if (target && sameName(target, kept.name)) return false;
  if (snapshot.record?.rewrites.some(({ sources }) => sources.includes(kept.oid))) return false;
  const until = keptUntil(snapshot, kept);
  return (
    until !== undefined &&
    until <= snapshot.server.now &&
    !isDeclaredAgain(snapshot.record?.spec, kept)
  );
}
