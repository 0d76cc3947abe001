import { microseconds } from "../../model/keys/calendar";
import { DAY_MS } from "../../model/keys/duration";
import type { KeyRange } from "../../model/keys/key-range";
import { formatBound, isIntegerKey } from "../../model/keys/key-type";
import { isOutside } from "../../model/snapshot/table-record";
import type { Policy } from "../../model/spec/policy-spec";
import { call } from "../../model/sql/call";
import { qualified, type QualifiedName, sameName } from "../../model/sql/quote";
import type { Hazard } from "../../model/step/hazard";
import { combine, type Work } from "../../model/step/plan";
import { type Step, transaction } from "../../model/step/step";
import type { Namer } from "../layout/namer";
import { rollUpPartition } from "../rollup/roll-up-steps";
import {
  dropTime,
  expiresByChange,
  isInherited,
  mayDrop,
  mustHold,
  takesLateRows,
} from "../rules/drop-time";
import { isExpired, retentionOf } from "../rules/expiry";
import { inheritSql, likeParentSql } from "../rules/inheritance";
import { keyTolerance } from "../rules/look-ahead";
import { gridOf, rowsIn, strayRanges, waitingRows } from "../rules/waiting-rows";
import { predicateOf } from "../steps/prove-bound";
import { hasForeignKeys, stillNeeded, stillReferenced } from "../steps/referrers";
import type { ExpiredRange, RangeLevel, RangePartition } from "../tree/level";
import { dropPartition, isOurs, moveToSchema } from "./drop-expired";
import { detachPartition, sweepRows } from "./expire-partition";
import { isSweepPublished, planPublishedLateRows } from "./published-late-rows";
import { makeInert } from "./restore-partition";

type Expiring = KeyRange & { readonly name: QualifiedName; readonly bound: string };

/** The steps that take rows out of the table, and those that then drop them. */
interface ExpirySteps {
  readonly leave: readonly Step[];
  readonly drop: readonly Step[];
}

export function planLevelExpiry(level: RangeLevel, policy: Policy | undefined, namer: Namer): Work {
  const retention = retentionOf(level, policy);
  const { cutoff } = retention;
  if (!policy || cutoff === undefined || isInherited(level)) return combine();
  const due = level.ranges.filter((each) => isExpired(each, retention) && !each.detachPending);
  const held = level.expired.filter(
    (each) => isOutside(each) && !each.restoring && isExpired(each, retention),
  );
  const late = strayRanges(level, [...level.ranges, ...level.expired]).filter((each) =>
    isExpired(each, retention),
  );
  const named = late.map((range) => ({
    ...range,
    name: namer.claim(level, gridOf(level).nameFields(range.from)),
    bound: formatBound(level.key.type, range, level.ranges),
  }));
  const drain = planPublishedLateRows(level, named, policy);
  const expiries = [
    ...due
      .filter((each) => isOurs(level, each))
      .map((each) => expirePartition(level, each, policy, cutoff)),
    ...held.map((each) => finishHeld(level, each, policy)),
    ...(drain === undefined ? named.map((range) => expireLateRows(level, range, policy)) : []),
  ];
  return combine(
    {
      steps: [...expiries.flatMap(({ leave }) => leave), ...expiries.flatMap(({ drop }) => drop)],
      warnings: due.flatMap((each) =>
        isOurs(level, each)
          ? stillReferenced(level, each)
          : `${qualified(each.name)} is past retention, but is a foreign table that no tier made. Detach it yourself.`,
      ),
    },
    {
      warnings:
        policy.action === "drop"
          ? [...due, ...held].flatMap(({ name }) => stillNeeded(level, name))
          : [],
    },
    drain ?? {},
  );
}

/** When a table that is detached now is dropped. */
function fateOf(
  level: RangeLevel,
  { name }: Expiring,
  policy: Policy,
  undoable: boolean,
): { dropNow: boolean; hazard: Hazard } {
  const held = { expiredAt: level.server.now, undoable };
  const dropAt = dropTime(level, held, policy);
  return {
    dropNow: mayDrop(level, held, policy),
    hazard: { kind: "hides-rows", table: name, dropAt, exportedTo: policy.archive?.url },
  };
}

function expirePartition(
  level: RangeLevel,
  partition: RangePartition,
  policy: Policy,
  cutoff: bigint,
): ExpirySteps {
  const hold = mustHold(level, partition, policy);
  const { dropNow, hazard } = fateOf(level, partition, policy, hold);
  const byChange = expiresByChange(level, partition);
  const begun = level.expired.some(({ name }) => sameName(name, partition.name));
  const onSchedule = !byChange && !begun && cutoff - partition.to < keyTolerance(level, partition);
  const mayStay = stillReferenced(level, partition).length > 0;
  const marked = (steps: readonly Step[]): Step[] =>
    steps.map((each) => ({ ...each, onSchedule, mayStay: mayStay || each.mayStay }));
  const rollUp = level.record?.rollups.length ? [rollUpPartition(partition.name)] : [];
  const detach = {
    ...detachPartition(level, partition, [call("record_expiry", partition.name, hold)]),
    hazard: dropNow ? undefined : hazard,
  };
  return {
    leave: marked([
      ...rollUp,
      detach,
      ...(!hasForeignKeys(level.relation) && !dropNow ? [makeInert(level, partition)] : []),
    ]),
    drop: marked(
      dropNow
        ? dropPartition(level, partition, policy)
        : moveToArchiveSchema(level, partition, policy),
    ),
  };
}

/** Late rows go to a table of their own, which is held like any partition that did not expire on time. */
function expireLateRows(level: RangeLevel, range: Expiring, policy: Policy): ExpirySteps {
  const { dropNow, hazard } = fateOf(level, range, policy, true);
  const rows = rowsIn(waitingRows(level) ?? [], range);
  const create = transaction("sweep-default", `create ${qualified(range.name)} for expired rows`, {
    headline: "",
    subject: qualified(range.name),
    preparation: [likeParentSql(range.name, level.parent), inheritSql(range.name, level.table)],
    bookkeeping: [call("record_late_rows", range.name, level.parent, range.bound)],
    creates: { schema: range.name.schema, tables: 1 },
    hazard: dropNow ? undefined : { ...hazard, rows },
  });
  const drop = dropPartition(level, range, policy).map((each) => ({
    ...each,
    hazard: each.hazard && { ...each.hazard, rows },
  }));
  const onSchedule = (each: Step): Step => ({ ...each, onSchedule: true });
  return {
    leave: [create, ...sweep(level, range)].map(onSchedule),
    drop: (dropNow ? drop : moveToArchiveSchema(level, range, policy)).map(onSchedule),
  };
}

function finishHeld(level: RangeLevel, partition: ExpiredRange, policy: Policy): ExpirySteps {
  const loosen = partition.inert ? [] : [{ ...makeInert(level, partition), onSchedule: true }];
  const moves = sweep(level, partition);
  const join = takesLateRows(level, partition, policy) ? moves : [];
  const leave = partition.state === "detached" ? [...loosen, ...join] : [];
  if (!mayDrop(level, partition, policy))
    return { leave, drop: moveToArchiveSchema(level, partition, policy) };
  const late = level.server.now - (dropTime(level, partition, policy) ?? level.server.now);
  const allowed = isIntegerKey(level.key.type)
    ? microseconds(DAY_MS)
    : keyTolerance(level, partition);
  return {
    leave,
    drop: dropPartition(level, partition, policy).map((each) => ({
      ...each,
      onSchedule: late < allowed,
      // The late rows that wait for it to go.
      replans: each.replans || (each.kind === "drop-partition" && join.length < moves.length),
    })),
  };
}

function moveToArchiveSchema(level: RangeLevel, table: Expiring, { archive }: Policy): Step[] {
  const schema = archive?.schema ?? table.name.schema;
  return schema === table.name.schema ? [] : [moveToSchema(level, table, schema)];
}

function sweep(level: RangeLevel, target: Expiring): Step[] {
  const { defaultPartition } = level;
  if (
    !defaultPartition ||
    rowsIn(waitingRows(level) ?? [], target) === 0 ||
    isSweepPublished(level)
  )
    return [];
  return [
    {
      ...sweepRows(level, defaultPartition, target, predicateOf(level, target.bound)),
      onSchedule: true,
    },
  ];
}
