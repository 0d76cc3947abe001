import { converge } from "../engine/apply/converge";
import { sqlState } from "../engine/connection/explain-sql-error";
import { PgPartitionError } from "../engine/error";
import type { Snapshot } from "../engine/inspect/snapshot";
import { formatKey } from "../engine/keys/key-type";
import { readHeldTable } from "../engine/operations/read-held-table";
import {
  planNewTable,
  tablePlanner,
  tableRemovalPlanner,
} from "../engine/operations/table-planner";
import { timeoutsFrom } from "../engine/plan/assemble-plan";
import { existingTable } from "../engine/plan/existing-table";
import { isRangeLevel } from "../engine/plan/level";
import { describeCoverage } from "../engine/report/coverage";
import { describeLayout } from "../engine/report/describe-layout";
import {
  checkTableFields,
  parseTableName,
  parseTableSpec,
  type TableSpec,
} from "../engine/spec/table-spec";
import { qualified } from "../engine/sql/quote";
import type { ResourceKind } from "./resource-kind";
import type { Properties } from "./resource-state";

// State is rewritten at every step of a deployment, so it must not grow with the table.
const PARTITIONS_IN_STATE = 30;
const BOUND_CHARACTERS = 120;

export const partitionedTableKind: ResourceKind<TableSpec> = {
  checkFields({ args }) {
    checkTableFields(args);
  },
  parse: ({ args }) => parseTableSpec(args),
  tableOf: ({ args }) => parseTableName({ schema: args.schema, name: args.name }),
  planner: tablePlanner,
  apply: (database, spec, claimant, options) =>
    converge(database, tablePlanner(spec, claimant), options),

  async remove(database, table, holder, options) {
    try {
      await converge(database, tableRemovalPlanner(table, holder), options);
    } catch (error) {
      if (sqlState(error) !== "PP002") throw error;
      throw new PgPartitionError(
        "refused",
        `${qualified(table)} has rows, so it was not dropped. Set onDelete to "keep" to leave the table in place, or to "drop" to delete its rows, and run \`pulumi up\` first. To rename a table, change its name and not its resource's.`,
        { cause: error },
      );
    }
  },

  forecast: (spec, claimant) =>
    spec.shape
      ? planNewTable(spec, claimant)
      : `${qualified(spec.table)}: lay out ${describeLayout(spec.layout)}`,
  read: (database, inputs, holder) =>
    readHeldTable(database, partitionedTableKind.tableOf(inputs), holder, outputs),
};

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
    coveredUntil: describeCoverage(top),
  };
}
