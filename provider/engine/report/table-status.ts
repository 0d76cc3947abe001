import { hasRows } from "../inspect/questions/row-questions";
import { describeLayout } from "../model/describe/describe-layout";
import { describePolicy } from "../model/describe/describe-policy";
import { describeConversion, describeRewrite } from "../model/describe/describe-rewrite";
import { later, toDate } from "../model/keys/calendar";
import { instantAtKey } from "../model/keys/key-clock";
import { compareKeys, isFiniteKey, MAXVALUE } from "../model/keys/key-range";
import type { TableStatus } from "../model/public/public-types";
import type { Snapshot } from "../model/snapshot/snapshot";
import { copyOf, isOutside } from "../model/snapshot/table-record";
import type { Policy } from "../model/spec/policy-spec";
import type { QualifiedName } from "../model/sql/quote";
import { needsAttention } from "../model/step/plan";
import { planMaintenance } from "../plan/plan-maintenance";
import { heldTables } from "../plan/retention/held-tables";
import { dropTime, keptUntil } from "../plan/rules/drop-time";
import { isExpired, keepFor, retainedColumn, retentionOf } from "../plan/rules/expiry";
import { defaultBytes } from "../plan/rules/waiting-rows";
import { existingTable, isUnpartitioned } from "../plan/tree/existing-table";
import { allLevels, isRangeLevel, type Level, timeZoneOf } from "../plan/tree/level";
import { descendants } from "../plan/tree/partitions";
import { coverageOf } from "./coverage";
import { summarize } from "./summarize";
import { timelinesOf } from "./timelines";

const iso = (instant: bigint): string => toDate(instant).toISOString();

const isoOrAbsent = (instant: bigint | undefined): string | undefined =>
  instant === undefined ? undefined : iso(instant);

/** A status that still lacks its sizes, and the default partitions that have rows. */
export type ObservedStatus = Pick<TableStatus, "detached"> &
  Partial<TableStatus> & { readonly defaults: readonly QualifiedName[] };

export function recordedStatus({ record }: Snapshot): Partial<TableStatus> {
  const { stack, spec, policy, maintainedAt, lastRun, conversion } = record ?? {};
  const copy = copyOf(record);
  const rewrites = (record?.rewrites ?? [])
    .filter(({ purpose }) => purpose !== "convert")
    .map((each) => ({ goal: each.goal, description: describeRewrite(each), ...each.progress }));
  return {
    stack,
    conversion: conversion && {
      phase: conversion.phase,
      description: describeConversion(conversion, copy),
      ...(copy?.progress ?? { rows: 0, share: 0 }),
    },
    rewrites: rewrites.length > 0 ? rewrites : undefined,
    layout: spec && describeLayout(spec.layout),
    retention: policy && describePolicy(policy),
    maintainedAt: isoOrAbsent(maintainedAt),
    lastRun: lastRun && {
      ...lastRun,
      startedAt: iso(lastRun.startedAt),
      outcome: lastRun.outcome ?? "unfinished",
    },
  };
}

export function observedStatus(snapshot: Snapshot, timelines: boolean): ObservedStatus {
  const kept = (snapshot.record?.kept ?? []).map((each) => ({
    ...each.name,
    bytes: 0,
    dropAt: isoOrAbsent(keptUntil(snapshot, each)),
  }));
  if (isUnpartitioned(snapshot)) return { detached: kept, defaults: [] };
  const plan = planMaintenance(snapshot);
  const { spec, policy } = snapshot.record ?? {};
  const top = existingTable(snapshot, spec?.layout, plan.timeouts);
  const levels = allLevels(top).filter(
    ({ defaultPartition }) => defaultPartition && !defaultPartition.partitioning,
  );
  const defaults = levels.flatMap((level) => {
    const { name } = level.defaultPartition ?? level.branch;
    return defaultBytes(level) > 0 && level.ask(hasRows(name)) !== false ? name : [];
  });
  const shown = defaults[0] ?? levels[0]?.defaultPartition?.name;
  return {
    partitions: descendants(top.relation).filter(({ partitioning }) => !partitioning).length,
    ...coverageOf(top),
    timelines: timelines ? timelinesOf(top, policy) : undefined,
    defaults,
    defaultPartition: shown && { name: shown.name, hasRows: defaults.length > 0, bytes: 0 },
    nextExpiry: policy && nextExpiry(top, policy),
    detached: heldTables(top, policy)
      .filter(({ partition }) => isOutside(partition))
      .map(({ partition, retention }) => ({
        ...partition.name,
        bytes: 0,
        dropAt: isoOrAbsent(
          policy && isExpired(partition, retention) ? dropTime(top, partition, policy) : undefined,
        ),
      }))
      .concat(kept),
    due: plan.steps.length > 0 ? summarize(plan.steps) : undefined,
    overdue: needsAttention(plan),
    warnings: [...plan.warnings, ...plan.obstacles.map(({ message }) => message)],
  };
}

function nextExpiry(top: Level, policy: Policy): TableStatus["nextExpiry"] {
  const zone = timeZoneOf(top);
  const [next] = allLevels(top)
    .filter(isRangeLevel)
    .filter((level) => retainedColumn(level, policy) === level.key.column)
    .flatMap((level) => {
      const { holds } = retentionOf(level, policy);
      const oldest = level.ranges.find(
        (each) => isFiniteKey(each.to) && isExpired(each, { cutoff: MAXVALUE, holds }),
      );
      if (!oldest) return [];
      const keep = keepFor(level, policy);
      const at =
        keep?.type === "time"
          ? later(instantAtKey(oldest.to, level.key.type, zone), keep.duration, zone)
          : undefined;
      return { partition: oldest.name.name, at, order: at ?? oldest.to };
    })
    .sort((one, other) => compareKeys(one.order, other.order));
  return next && { partition: next.partition, at: isoOrAbsent(next.at) };
}
