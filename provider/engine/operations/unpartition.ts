import { converge, planned, type Planner } from "../apply/converge";
import { planUnpartition } from "../convert/plan-conversion";
import { inspectOne } from "../inspect/inspect";
import { assemblePlan, timeoutsFrom } from "../plan/assemble-plan";
import { existingTable } from "../plan/existing-table";
import type { Step } from "../plan/plan";
import { renderPlan } from "../report/render-plan";
import { summarize } from "../report/summarize";
import { milliseconds } from "../spec/fields";
import { parseArgs } from "../spec/parse-args";
import { selectOneTable } from "./managed-tables";
import type { TableOptions, TableResult } from "./public-types";
import { review } from "./review";
import { otherTable } from "./table-planner";
import { withDatabase } from "./with-database";

/** Turns a partitioned table back into a plain one, online. It is no longer managed afterwards. */
export async function unpartition(options: TableOptions): Promise<TableResult> {
  const lockTimeoutMs = parseArgs(milliseconds.optional(), options.lockTimeout, ["lockTimeout"]);
  return withDatabase(options.connection, async (database) => {
    const table = await selectOneTable(database, options.table);
    const planner: Planner = async (reading) => {
      const snapshot = await inspectOne(reading, table, { shapes: true });
      const other = await otherTable(reading, snapshot);
      const timeouts = timeoutsFrom({ lockTimeoutMs }, snapshot.record?.spec);
      const relation = snapshot.relation ?? existingTable(snapshot, undefined, timeouts).relation;
      return planned(reading, snapshot, () =>
        assemblePlan(
          snapshot,
          planUnpartition({ ...snapshot, relation }, { other }, timeouts),
          timeouts,
        ),
      );
    };
    if (options.dryRun) {
      const { plan, sizes, warnings } = await review(database, planner);
      return {
        ...table,
        summary: summarize(plan.steps),
        preview: renderPlan(plan, sizes),
        warnings: [...warnings],
      };
    }
    const done: Step[] = [];
    await converge(database, planner, {
      runner: "unpartition",
      onProgress: options.onProgress,
      onStep: (step) => void done.push(step),
    });
    return {
      ...table,
      summary: summarize(done),
      warnings: [
        `Remove its PartitionedTable and RetentionPolicy from the program, or the next \`pulumi up\` converts or refuses it. Removing them deletes nothing.`,
      ],
    };
  });
}
