import { describePolicy } from "../model/describe/describe-policy";
import { InvalidArguments } from "../model/error";
import { isIntegerKey } from "../model/keys/key-type";
import type { Snapshot } from "../model/snapshot/snapshot";
import { BLANK_RECORD, isOutside } from "../model/snapshot/table-record";
import type { Policy, PolicySpec } from "../model/spec/policy-spec";
import type { ResourceIdentity } from "../model/spec/resource-identity";
import { qualified } from "../model/sql/quote";
import { combine, type Plan, type Work } from "../model/step/plan";
import { recordStep, type Step } from "../model/step/step";
import { isStoredAs } from "../model/stored-json";
import { runnerAdvice } from "./advice";
import { assemblePlan, timeoutsFrom } from "./assemble-plan";
import { afterClaim, assertSoleManager, isRecorded, planClaim } from "./claim";
import { Namer } from "./layout/namer";
import { planRanges } from "./layout/plan-ranges";
import { assertOwnsPartitions } from "./privileges";
import { assertPolicyFits } from "./retention/check-policy";
import { asConfirmed, planAwaiting, withConfirmation } from "./retention/confirm-policy";
import { type HeldTable, heldTables } from "./retention/held-tables";
import { planExpiries } from "./retention/plan-expiries";
import { planKeptDrops } from "./retention/plan-kept-tables";
import { planRestores } from "./retention/plan-recovery";
import { withRewrites } from "./rewrite/mechanism/plan-rewrites";
import { planTiers } from "./rewrite/tiers/plan-tiers";
import { rangeCheckAdvice } from "./rewrite/tiers/range-checks";
import { tierProblems } from "./rewrite/tiers/tier-problems";
import { dropTime, heldUntil, isReversible, mayDrop } from "./rules/drop-time";
import { isExpired, retentionOf } from "./rules/expiry";
import { highestKeys } from "./rules/highest-keys";
import { isTighter } from "./rules/redeclaration";
import { waitingRows } from "./rules/waiting-rows";
import { planIdentity } from "./shape/plan-identity";
import { markRestoring, notePace, savePolicy, startUndoWindow } from "./steps/bookkeeping";
import { awaitsConversion, existingTable } from "./tree/existing-table";
import {
  allLevels,
  encodingsIn,
  type ExpiredRange,
  isRangeLevel,
  type Level,
  levelAt,
  withRecord,
} from "./tree/level";

/** Records a policy, and does all that follows from it: restoring, detaching and dropping. */
export function planPolicy(
  { policy, declared = [], rollups = [] }: PolicySpec,
  stored: Snapshot,
  resource: ResourceIdentity,
): Plan {
  const awaiting = planAwaiting(stored, rollups, !isStoredAs(stored.record?.policy, policy));
  const { snapshot } = awaiting;
  const claim = planClaim(snapshot, resource);
  const spec = snapshot.record?.spec;
  const timeouts = timeoutsFrom(policy, spec);
  if (snapshot.relation) assertSoleManager(snapshot);
  if (snapshot.relation?.kind === "table" && (declared.length > 0 || awaitsConversion(snapshot))) {
    return assemblePlan(
      snapshot,
      combine({
        steps: [...claim, ...awaiting.steps, ...recordPolicy(policy, snapshot, resource)],
        warnings: [
          `${qualified(snapshot.table)} is not partitioned yet. Once it is, partitions that are past retention expire, after the undo window.`,
        ],
      }),
      timeouts,
    );
  }
  const found = existingTable(
    asConfirmed(afterClaim(snapshot, claim)),
    spec?.layout,
    timeouts,
    "Create it first, or name what creates it in dependsOn. Names are case-sensitive.",
  );
  assertOwnsPartitions(snapshot);
  const encodings = new Map([...found.encodings, ...encodingsIn(declared)]);
  const unchanged = isStoredAs(found.record?.policy, policy);
  // What maxSize has begun to drop binds only the policy that began it.
  const known = found.record && {
    ...found.record,
    sizeCutoff: unchanged ? found.record.sizeCutoff : undefined,
  };
  const before = levelAt({ ...found, encodings, record: known }, found.relation) ?? found;
  assertPolicyFits(before, policy, declared);
  const problems = tierProblems(before, policy.tiers);
  if (problems.length > 0) throw new InvalidArguments(problems);
  const { record } = before;
  const recorded = { stack: record?.stack, holder: record?.policyHolder, value: record?.policy };
  const { steps: change, top } = isRecorded(recorded, resource, policy)
    ? { steps: [], top: before }
    : changePolicy(before, policy, resource);

  const namer = new Namer(spec);
  const work = combine(
    { steps: [...claim, ...awaiting.steps, ...change] },
    planRestores(top, policy),
    rangesNowWanted(before, policy, namer),
    { steps: planIdentity(top) },
    planExpiries(top, allLevels(top), policy, namer),
    planTiers(top, policy),
    planKeptDrops(top),
    {
      warnings: [
        ...unreadableKeys(top),
        ...runnerAdvice(top, policy),
        ...(unchanged ? [] : rangeCheckAdvice(top, policy)),
      ],
    },
  );
  const whole = withRewrites(top, work, { spec, policy }, ["drain", "tier"]);
  const steps = withConfirmation(
    snapshot,
    whole.steps,
    isTighter(policy, record?.policy) ? change[0] : undefined,
  );
  return {
    ...assemblePlan(snapshot, { ...whole, steps }, timeouts),
    isIncomplete: cannotReadKeys(top),
    awaitsRollup: awaitsRollup(top, policy),
  };
}

/** For a table that has no partitions to expire yet. */
export function recordPolicy(
  policy: Policy,
  { table, record }: Snapshot,
  resource: ResourceIdentity,
): Step[] {
  const stored = { stack: record?.stack, holder: record?.policyHolder, value: record?.policy };
  return isRecorded(stored, resource, policy)
    ? []
    : [
        recordStep(describePolicy(policy), [
          savePolicy(table, policy, resource),
          startUndoWindow(table),
        ]),
      ];
}

/** Marks the detached partitions that `policy` wants back, and those that it no longer does. */
export function reviseHeld(
  top: Level,
  policy: Policy | undefined,
): { readonly expired: ExpiredRange[]; readonly bookkeeping: string[] } {
  const previous = top.record?.policy;
  const held = heldTables(top, policy);
  const expired = held.map(({ partition, retention }) => ({
    ...partition,
    restoring:
      !isExpired(partition, retention) &&
      (partition.restoring || isReversible(top, partition, previous)),
  }));
  const bookkeeping = expired
    .filter(({ restoring }, at) => restoring !== held[at]?.partition.restoring)
    .map(({ name, restoring }) => markRestoring(top.table, name, restoring));
  return { expired, bookkeeping };
}

function changePolicy(
  before: Level,
  policy: Policy,
  resource: ResourceIdentity,
): { steps: Step[]; top: Level } {
  const { table, server, record = BLANK_RECORD } = before;
  const tightened = isTighter(policy, record.policy);
  const { expired, bookkeeping } = reviseHeld(before, policy);
  const top = withRecord(before, {
    ...record,
    policy,
    expired,
    tightenedAt: tightened ? server.now : record.tightenedAt,
    cutoffsOwed: tightened || record.cutoffsOwed,
  });
  const save = recordStep(describePolicy(policy), [
    savePolicy(table, policy, resource),
    ...(tightened ? [startUndoWindow(table)] : []),
    notePace(table),
    ...bookkeeping,
  ]);
  const schema = policy.archive?.schema;
  const creates = schema === undefined ? undefined : { schema, tables: 0 };
  return { steps: [{ ...save, creates }, ...newlyScheduledDrops(top, policy, record.policy)], top };
}

/** Steps that do nothing but show which detached tables were to be kept, or kept for longer, and now will not be. */
function newlyScheduledDrops(top: Level, policy: Policy, previous: Policy | undefined): Step[] {
  const willDrop = (held: HeldTable | undefined, by: Policy | undefined): boolean =>
    by?.action === "drop" &&
    (by === policy || by.archive?.url === undefined || policy.archive?.url !== undefined) &&
    held !== undefined &&
    isOutside(held.partition) &&
    isExpired(held.partition, held.retention);
  const earlier = heldTables(top, previous);
  return heldTables(top, policy).flatMap((held, at) => {
    const { name } = held.partition;
    const dropAt = dropTime(top, held.partition, policy);
    if (dropAt === undefined || mayDrop(top, held.partition, policy)) return [];
    const noSooner =
      previous && willDrop(earlier[at], previous) && heldUntil(held.partition, previous) <= dropAt;
    if (!willDrop(held, policy) || noSooner) return [];
    return {
      ...recordStep(`schedule the drop of ${qualified(name)}`, []),
      headline: "schedule the drop of detached partitions",
      hazard: {
        kind: "schedules-deletion",
        table: name,
        dropAt,
        exportedTo: policy.archive?.url,
      } as const,
    };
  });
}

/** Ranges that the old policy, or the one that the table expected, kept from being made. */
function rangesNowWanted(top: Level, policy: Policy, namer: Namer): Partial<Work> {
  const { spec, policy: previous } = top.record ?? {};
  if (!spec) return {};
  const plans = allLevels(top)
    .filter(isRangeLevel)
    .map((level) => {
      const retention = previous
        ? retentionOf(level, previous)
        : { cutoff: retentionOf(level, policy).newest, holds: [] };
      return level.layout
        ? planRanges({ spec, policy, namer }, level, level.layout, {
            only: (range) => isExpired(range, retention),
          })
        : {};
    });
  return { ...combine(...plans), obstacles: [] };
}

function cannotReadKeys(top: Level): boolean {
  return allLevels(top)
    .filter(isRangeLevel)
    .some((level) => !waitingRows(level) || (isIntegerKey(level.key.type) && !highestKeys(level)));
}

function unreadableKeys(top: Level): string[] {
  if (!cannotReadKeys(top)) return [];
  return [
    `Role "${top.server.role}" may not read the rows of ${qualified(top.table)}, so what would expire is not known. Grant it SELECT on the table; under forced row security it needs BYPASSRLS.`,
  ];
}

function awaitsRollup(top: Level, policy: Policy): boolean {
  const { record } = top;
  if (!record?.rollups.length || policy.action !== "drop" || policy.archive?.url) return false;
  const expiring = (tree: Level): number =>
    allLevels(tree)
      .filter(isRangeLevel)
      .flatMap((level) => {
        const retention = retentionOf(level, policy);
        return level.ranges.filter((range) => isExpired(range, retention));
      }).length;
  return expiring(withRecord(top, { ...record, rollups: [] })) > expiring(top);
}
