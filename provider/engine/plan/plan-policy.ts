import { markRestoring, savePolicy, startUndoWindow } from "../catalog/bookkeeping";
import type { Snapshot, TableRecord } from "../inspect/snapshot";
import { keyKind } from "../keys/key-type";
import { roughMilliseconds } from "../spec/duration";
import { assertKeepFitsKey, describePolicy, type Keep, type Policy } from "../spec/policy-spec";
import { qualified } from "../sql/quote";
import { assemblePlan } from "./assemble-plan";
import { afterClaim, type Claimant, isRecorded, planClaim } from "./claim";
import { cutoffOf, isExpired } from "./cutoff";
import { existingTable } from "./existing-table";
import { dropTime, heldUntil } from "./holding-time";
import { combine, type Plan, type Step } from "./plan";
import { planRanges } from "./plan-creation";
import { isOutside, planExpiry, planRecovery } from "./plan-expiry";
import type { ExpiredRange, RangeTable } from "./range-table";
import { recordStep } from "./steps/record";

/** Records a policy, and does all that follows from it: restoring, detaching and dropping. */
export function planPolicy(policy: Policy, snapshot: Snapshot, claimant: Claimant): Plan {
  const claim = planClaim(snapshot, claimant);
  const before = existingTable(
    afterClaim(snapshot, claim),
    "Create it first, or name what creates it in dependsOn. Names are case-sensitive.",
  );
  assertKeepFitsKey(policy.keep, keyKind(before.key.type));
  const { record } = before;
  const stored = { stack: record?.stack, holder: record?.policyHolder, value: record?.policy };
  const { steps: change, table } = isRecorded(stored, claimant, policy)
    ? { steps: [], table: before }
    : changePolicy(before, policy, claimant);

  const work = combine(
    { steps: [...claim, ...change] },
    planRecovery(table, policy),
    { steps: rangesNowWanted(before, policy) },
    planExpiry(table, policy),
    { warnings: unreadableKeys(table, policy) },
  );
  return assemblePlan(snapshot, work, [policy, record?.spec]);
}

/** Marks the detached partitions that `policy` wants back, and those that it no longer does. */
export function reviseHeld(
  table: RangeTable,
  policy: Policy | undefined,
): { readonly expired: ExpiredRange[]; readonly bookkeeping: string[] } {
  const previous = table.record?.policy;
  const cutoff = cutoffOf(table, policy);
  // One that awaits its drop can always come back. One that was detached for good is the user's.
  const reversible = (held: ExpiredRange): boolean =>
    previous !== undefined &&
    ((held.action === "drop" && previous.action === "drop") ||
      table.server.now < heldUntil(held, previous));
  const expired = table.expired.map((held) => ({
    ...held,
    restoring: !isExpired(held, cutoff) && (held.restoring || reversible(held)),
  }));
  const bookkeeping = expired
    .filter(({ restoring }, at) => restoring !== table.expired[at]?.restoring)
    .map(({ name, restoring }) => markRestoring(table.table, name, restoring));
  return { expired, bookkeeping };
}

function changePolicy(
  before: RangeTable,
  policy: Policy,
  claimant: Claimant,
): { steps: Step[]; table: RangeTable } {
  const tightened = isTighter(policy, before.record?.policy);
  const cutoff = cutoffOf(before, policy);
  const { expired, bookkeeping } = reviseHeld(before, policy);
  const record: TableRecord = {
    ...(before.record ?? { revision: 0, expired: [] }),
    policy,
    ...(tightened ? { tightenedAt: before.server.now, tightenedCutoff: cutoff } : {}),
  };
  const table = { ...before, record, expired };
  const save = recordStep(describePolicy(policy), [
    savePolicy(table.table, policy, claimant),
    ...(tightened ? [startUndoWindow(table.table, cutoff)] : []),
    ...bookkeeping,
  ]);
  return { steps: [save, ...newlyDoomed(before, table, policy)], table };
}

/** Steps that do nothing but show which detached tables were to be kept and now will not be. */
function newlyDoomed(before: RangeTable, table: RangeTable, policy: Policy): Step[] {
  const previous = before.record?.policy;
  const doomed = (held: ExpiredRange, by: Policy | undefined): boolean =>
    by?.action === "drop" && isOutside(held) && isExpired(held, cutoffOf(table, by));
  return table.expired.flatMap((held) => {
    const dropAt = dropTime(table, held, policy);
    if (!doomed(held, policy) || doomed(held, previous) || dropAt <= table.server.now) return [];
    return {
      ...recordStep(`schedule the drop of ${qualified(held.name)}`, []),
      gist: "schedule the drop of detached partitions",
      hazard: { kind: "schedules-deletion", table: held.name, dropAt } as const,
    };
  });
}

function isTighter(policy: Policy, previous: Policy | undefined): boolean {
  if (previous?.keep.type !== policy.keep.type) return true;
  return (
    mayBeShorter(policy.keep, previous.keep) ||
    roughMilliseconds(policy.grace) < roughMilliseconds(previous.grace) ||
    (policy.action === "drop" && previous.action === "detach")
  );
}

// A month is 28 to 31 days, so "30 days" and "1 month" are each sometimes shorter than the other.
function mayBeShorter(keep: Keep, previous: Keep): boolean {
  if (keep.type === "time" && previous.type === "time") {
    const months = keep.duration.months - previous.duration.months;
    const difference = {
      months: 0,
      days: keep.duration.days - previous.duration.days + months * (months > 0 ? 28 : 31),
      milliseconds: keep.duration.milliseconds - previous.duration.milliseconds,
    };
    return roughMilliseconds(difference) < 0;
  }
  return (
    keep.type === "integer" &&
    previous.type === "integer" &&
    BigInt(keep.distance) < BigInt(previous.distance)
  );
}

/** Ranges that the old policy kept from being made. The table's resource makes all the others. */
function rangesNowWanted(table: RangeTable, policy: Policy): readonly Step[] {
  const { spec, policy: previous } = table.record ?? {};
  if (!spec || !previous) return [];
  const cutoff = cutoffOf(table, previous);
  return planRanges(table, spec, policy).steps.filter(
    ({ range }) => range && isExpired(range, cutoff),
  );
}

function unreadableKeys({ table, relation, server }: RangeTable, { keep }: Policy): string[] {
  if (keep.type === "time" || relation.rows) return [];
  return [
    `Role "${server.role}" may not read the rows of ${qualified(table)}, so what would expire is not known. Grant it SELECT on the table.`,
  ];
}
