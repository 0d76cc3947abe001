import { converge } from "../engine/apply/converge";
import { sqlState } from "../engine/connection/explain-sql-error";
import { PgPartitionError } from "../engine/error";
import { rangeKeyOf } from "../engine/inspect/read-row-facts";
import type { Snapshot } from "../engine/inspect/snapshot";
import { formatKey, keyKind } from "../engine/keys/key-type";
import {
  planNewTable,
  tablePlanner,
  tableRemovalPlanner,
} from "../engine/operations/table-planner";
import { asRangeTable } from "../engine/plan/range-table";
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
const PARTITIONS_IN_STATE = 50;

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
  outputs,
};

function outputs(snapshot: Snapshot): Properties {
  const { relation, record } = snapshot;
  const qualifiedName = qualified(snapshot.table);
  if (!relation || !rangeKeyOf(relation))
    return { qualifiedName, partitions: [], partitionCount: 0 };
  const table = asRangeTable(snapshot, relation);
  const layout = record?.spec?.layout;
  return {
    qualifiedName,
    partitions: table.ranges.slice(-PARTITIONS_IN_STATE).map(({ name, from, to }) => ({
      name: name.name,
      from: formatKey(table.key.type, from),
      to: formatKey(table.key.type, to),
    })),
    partitionCount: table.ranges.length,
    coveredUntil: describeCoverage(
      table,
      layout?.type === keyKind(table.key.type) ? layout : undefined,
    ),
  };
}
