import type { Database } from "../connection/database";
import { PgPartitionError } from "../error";
import { measure, type Size } from "../inspect/measure";
import { readDatabase } from "../inspect/read-database";
import type { Snapshot } from "../inspect/snapshot";
import { later, toDate } from "../keys/calendar";
import { isFiniteKey } from "../keys/key-range";
import { cutoffOf, isExpired, timeZoneOf } from "../plan/cutoff";
import { existingTable } from "../plan/existing-table";
import { dropTime } from "../plan/holding-time";
import { instantAtKey } from "../plan/look-ahead";
import { needsAttention } from "../plan/plan";
import { isOutside } from "../plan/plan-expiry";
import { planMaintenance } from "../plan/plan-maintenance";
import type { RangeTable } from "../plan/range-table";
import { describeCoverage } from "../report/coverage";
import { describeLayout } from "../report/describe-layout";
import { summarize } from "../report/summarize";
import { describePolicy, type Policy } from "../spec/policy-spec";
import { qualified, type QualifiedName } from "../sql/quote";
import { asTableFailure, type Inspected, inspectInBatches, selectTables } from "./managed-tables";
import type { StatusOptions, StatusResult, TableStatus } from "./public-types";
import { withDatabase } from "./with-database";

// Small tables are often not analyzed yet, and cost nothing to count.
const COUNTING_ALLOWANCE_BYTES = 8 * 2 ** 20;

/** Reports on each managed table: sizes, coverage, what expires next, and the last run. */
export function status(options: StatusOptions = {}): Promise<StatusResult> {
  return withDatabase(options.connection, async (database) => {
    const tables: TableStatus[] = [];
    for await (const batch of inspectInBatches(
      database,
      await selectTables(database, options.tables),
    )) {
      tables.push(...(await Promise.all(batch.map((each) => statusOf(database, each)))));
    }
    return { tables };
  });
}

const iso = (instant: bigint): string => toDate(instant).toISOString();

async function statusOf(database: Database, { table, snapshot }: Inspected): Promise<TableStatus> {
  const blank = { ...table, partitions: 0, bytes: 0, detached: [], overdue: false, warnings: [] };
  if (snapshot instanceof PgPartitionError) return { ...blank, error: snapshot.message };
  const known = { ...blank, ...recorded(snapshot) };
  try {
    return { ...known, ...(await observed(database, snapshot)) };
  } catch (error) {
    return { ...known, error: asTableFailure(error).message };
  }
}

function recorded({ record }: Snapshot): Partial<TableStatus> {
  const { stack, spec, policy, maintainedAt, lastRun } = record ?? {};
  return {
    stack,
    layout: spec && describeLayout(spec.layout),
    retention: policy && describePolicy(policy),
    maintainedAt: maintainedAt === undefined ? undefined : iso(maintainedAt),
    lastRun: lastRun && {
      ...lastRun,
      startedAt: iso(lastRun.startedAt),
      outcome: lastRun.outcome ?? "unfinished",
    },
  };
}

async function observed(database: Database, snapshot: Snapshot): Promise<Partial<TableStatus>> {
  const plan = planMaintenance(snapshot);
  const table = existingTable(snapshot, "");
  const { spec, policy } = table.record ?? {};
  const fallback = table.defaultPartition?.name;
  const held = table.expired.filter(isOutside);
  const measured = [table.table, ...held.map(({ name }) => name), ...(fallback ? [fallback] : [])];
  const sizes = await readDatabase(database, (session) =>
    measure(session, measured, COUNTING_ALLOWANCE_BYTES),
  );
  const sizeOf = (name: QualifiedName): Size =>
    sizes.get(qualified(name)) ?? { bytes: 0, exact: false };
  const cutoff = cutoffOf(table, policy);
  return {
    partitions: table.relation.partitions.length,
    bytes: sizeOf(table.table).bytes,
    rows: sizeOf(table.table).rows,
    coveredUntil: describeCoverage(table, spec?.layout),
    defaultPartition: fallback && {
      name: fallback.name,
      hasRows: table.relation.rows?.inDefault !== undefined,
      bytes: sizeOf(fallback).bytes,
    },
    nextExpiry: policy && nextExpiry(table, policy),
    detached: held.map((each) => ({
      ...each.name,
      bytes: sizeOf(each.name).bytes,
      dropAt:
        policy?.action === "drop" && !each.restoring && isExpired(each, cutoff)
          ? iso(dropTime(table, each, policy))
          : undefined,
    })),
    due: plan.steps.length > 0 ? summarize(plan.steps) : undefined,
    overdue: needsAttention(plan),
    warnings: [...plan.warnings, ...plan.obstacles.map(({ message }) => message)],
  };
}

function nextExpiry(table: RangeTable, { keep }: Policy): TableStatus["nextExpiry"] {
  const oldest = table.ranges.find(({ to, foreign }) => isFiniteKey(to) && !foreign);
  if (!oldest) return undefined;
  if (keep.type === "integer") return { partition: oldest.name.name };
  const zone = timeZoneOf(table);
  const end = instantAtKey(oldest.to, table.key.type, zone);
  return { partition: oldest.name.name, at: iso(later(end, keep.duration, zone)) };
}
