import { converge } from "../engine/apply/converge";
import type { Database } from "../engine/database/connection/database";
import { hasState } from "../engine/database/connection/sql-state";
import { readDatabase } from "../engine/inspect/read-database";
import { describeLayout } from "../engine/model/describe/describe-layout";
import { PgPartitionError } from "../engine/model/error";
import { DAY_MS } from "../engine/model/keys/duration";
import { formatKey } from "../engine/model/keys/key-type";
import type { Snapshot } from "../engine/model/snapshot/snapshot";
import { longestGapMs, parseCron } from "../engine/model/spec/cron";
import type { Policy } from "../engine/model/spec/policy-spec";
import {
  checkTableFields,
  onDeleteOf,
  parseTableName,
  parseTableSpec,
  type TableSpec,
} from "../engine/model/spec/table-spec";
import { qualified, type QualifiedName } from "../engine/model/sql/quote";
import { readTableOfHolder } from "../engine/operations/read-held-table";
import { review } from "../engine/operations/review";
import { scheduledGapMs } from "../engine/operations/schedule";
import {
  planNewTable,
  tablePlanner,
  tableRemovalPlanner,
} from "../engine/operations/table-planner";
import { timeoutsFrom } from "../engine/plan/assemble-plan";
import { reachMs, scheduleAdvice } from "../engine/plan/schedule-advice";
import { existingTable } from "../engine/plan/tree/existing-table";
import { isRangeLevel } from "../engine/plan/tree/level";
import { coverageOf } from "../engine/report/coverage";
import { readPolicy } from "./declared-figures";
import type { ResourceKind } from "./resource-kind";
import type { Inputs, Properties } from "./resource-state";
import { verdictInWords, verdictOfPlan } from "./verdicts";

// State is rewritten at every step of a deployment, so it must not grow with the table.
const PARTITIONS_IN_STATE = 30;
const BOUND_CHARACTERS = 120;

const tableOf = ({ args }: Inputs): QualifiedName =>
  parseTableName({ schema: args.schema, name: args.name });

interface DeclaredTable {
  readonly spec: TableSpec;
  readonly expectedPolicy?: Policy;
}

export const partitionedTableKind: ResourceKind<DeclaredTable> = {
  tableOf,
  checkFields({ args }) {
    checkTableFields(args);
  },
  parse: async ({ args, managedBy: { retention } }) => ({
    spec: await parseTableSpec(args),
    expectedPolicy: retention && readPolicy({ ...retention, action: "detach" }),
  }),

  async review(database, { spec, expectedPolicy }, { resource, former, preview }) {
    const planner = tablePlanner(spec, resource, {
      formerName: former && tableOf(former),
      expectedPolicy,
      withExpiry: preview?.changing && !preview.policyIsPlanned,
    });
    const found = await review(database, planner, { sizes: preview?.changing });
    const gap =
      preview &&
      (programGapMs(preview.schedules) ?? (await observedGapMs(database, found.snapshot, spec)));
    return verdictOfPlan({
      ...found,
      warnings: [...found.warnings, ...(preview ? scheduleAdvice(spec, gap) : [])],
    });
  },

  forecast({ spec, expectedPolicy }, { resource, preview }) {
    const warnings = preview ? scheduleAdvice(spec, programGapMs(preview.schedules)) : [];
    return spec.shape
      ? verdictOfPlan({
          plan: planNewTable(spec, resource, expectedPolicy),
          sizes: new Map(),
          warnings,
        })
      : verdictInWords(
          `${qualified(spec.table)}: lay out ${describeLayout(spec.layout)}`,
          warnings,
        );
  },

  apply: (database, { spec, expectedPolicy }, resource, options) =>
    converge(database, tablePlanner(spec, resource, { expectedPolicy }), options),

  async remove(database, inputs, { holder }, options) {
    // Its successor has failed or been skipped, or is yet to be created, and takes the table as it is.
    if (options.stillDeclared) return;
    const table = tableOf(inputs);
    try {
      await converge(
        database,
        tableRemovalPlanner(table, holder, onDeleteOf(inputs.args)),
        options,
      );
    } catch (error) {
      if (!hasState(error, "has_rows")) throw error;
      throw new PgPartitionError(
        "refused",
        `${qualified(table)} has rows, so it was not dropped. Set onDelete to "keep" to leave the table in place, or to "drop" to delete its rows, and run \`pulumi up\` first. To rename a table, change its name and not its resource's.`,
        { cause: error },
      );
    }
  },

  read: (database, inputs, holder) => readTableOfHolder(database, tableOf(inputs), holder, outputs),
  identify: (inputs) => ({ qualifiedName: qualified(tableOf(inputs)) }),
};

const gapsBySchedule = new Map<unknown, number>();

/** A schedule that is unknown or wrong gets the benefit of the doubt; its own resource reports it. */
function programGapMs(schedules: readonly unknown[]): number | undefined {
  const gaps = schedules.map((schedule) => {
    try {
      const gap = gapsBySchedule.get(schedule) ?? longestGapMs(parseCron(String(schedule)));
      gapsBySchedule.set(schedule, gap);
      return gap;
    } catch {
      return 0;
    }
  });
  return gaps.length > 0 ? Math.min(...gaps) : undefined;
}

/** Maintenance that has run lately shows that something outside this program schedules it. */
async function observedGapMs(
  database: Database,
  { record, server }: Snapshot,
  spec: TableSpec,
): Promise<number | undefined> {
  const sinceMs = Number(server.now - (record?.maintainedAt ?? 0n)) / 1000;
  const lately = sinceMs < Math.min(reachMs(spec), 7 * DAY_MS);
  return (await readDatabase(database, scheduledGapMs)) ?? (lately ? 0 : undefined);
}

function outputs(snapshot: Snapshot): Properties {
  const qualifiedName = qualified(snapshot.table);
  if (!snapshot.relation?.partitioning) return { qualifiedName, partitions: [], partitionCount: 0 };
  const top = existingTable(snapshot, snapshot.record?.spec?.layout, timeoutsFrom());
  const partitions = isRangeLevel(top)
    ? top.ranges.map(({ name, bound, from, to }) => ({
        name: name.name,
        bounds: bound,
        from: formatKey(top.key.type, from),
        to: formatKey(top.key.type, to),
      }))
    : top.branch.partitions
        .filter(({ bound }) => bound !== "DEFAULT")
        .map(({ name, bound }) => ({
          name: name.name,
          bounds:
            bound.length > BOUND_CHARACTERS
              ? `${Array.from(bound).slice(0, BOUND_CHARACTERS).join("")}...`
              : bound,
        }))
        .sort((one, other) => one.name.localeCompare(other.name, "en", { numeric: true }));
  return {
    qualifiedName,
    partitions: partitions.slice(-PARTITIONS_IN_STATE),
    partitionCount: partitions.length,
    coveredUntil: coverageOf(top).coveredUntil,
  };
}
