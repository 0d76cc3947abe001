import { planned, type Planner } from "../apply/planner";
import { inspectOne, otherTable } from "../inspect/inspect";
import type { TableOptions, TableResult } from "../model/public/public-types";
import { milliseconds } from "../model/spec/fields";
import { parseArgs } from "../model/spec/parse-args";
import { assemblePlan, timeoutsFrom } from "../plan/assemble-plan";
import { planUnpartition } from "../plan/rewrite/convert/plan-conversion";
import { existingTable } from "../plan/tree/existing-table";
import { withDatabase } from "./connect";
import { changeOneTable } from "./shared/change-one-table";
import { selectOneTable } from "./shared/select-tables";

/** Turns a partitioned table back into a plain one, online. It is no longer managed afterwards. */
export async function unpartition(options: TableOptions): Promise<TableResult> {
  const lockTimeoutMs = parseArgs(milliseconds.optional(), options.lockTimeout, ["lockTimeout"]);
  return withDatabase(options.connection, async (database) => {
    const table = await selectOneTable(database, options.table);
    const warnings = new Set<string>();
    const planner: Planner = async (reading) => {
      const snapshot = await inspectOne(reading, table, { shapes: true });
      const other = await otherTable(reading, snapshot);
      const timeouts = timeoutsFrom({ lockTimeoutMs }, snapshot.record?.spec);
      const relation = snapshot.relation ?? existingTable(snapshot, undefined, timeouts).relation;
      const found = await planned(reading, snapshot, () =>
        assemblePlan(
          snapshot,
          planUnpartition({ ...snapshot, relation }, { other }, timeouts),
          timeouts,
        ),
      );
      for (const warning of found.plan.warnings) warnings.add(warning);
      return found;
    };
    const result = await changeOneTable(database, table, planner, options, "unpartition");
    const next =
      "Remove its PartitionedTable, and any RetentionPolicy or Rollup, from the program, or the next `pulumi up` converts or refuses it. Removing them deletes nothing.";
    return { ...result, warnings: [...new Set([...result.warnings, ...warnings]), next] };
  });
}
