import pLimit from "p-limit";
import { converge } from "../apply/converge";
import { markMaintained } from "../apply/journal";
import type { Database } from "../connection/database";
import { POOL_SIZE } from "../connection/open-pool";
import { PgPartitionError } from "../error";
import { instantOfMoment, parseMoment } from "../keys/calendar";
import { sqlOf, type Step } from "../plan/plan";
import { planMaintenance } from "../plan/plan-maintenance";
import { renderPlan } from "../report/render-plan";
import { summarize } from "../report/summarize";
import { qualified, type QualifiedName } from "../sql/quote";
import { maintenancePlanner } from "./maintenance-planner";
import { asTableFailure, type Inspected, inspectInBatches, selectTables } from "./managed-tables";
import type { MaintainOptions, MaintainResult, TableMaintenance } from "./public-types";
import { review } from "./review";
import { withDatabase } from "./with-database";

/**
 * Makes one maintenance pass: creates the partitions that are due and expires those past
 * retention. A table that fails is reported in the result, and the others carry on.
 */
export async function maintain(options: MaintainOptions = {}): Promise<MaintainResult> {
  if (options.at !== undefined && !options.dryRun) {
    throw new PgPartitionError(
      "invalid",
      "Only a dry run can be made for another time: real work goes by the server's clock. Add --dry-run.",
    );
  }
  const at = options.at === undefined ? undefined : instantOfMoment(parseMoment(options.at), "UTC");
  return withDatabase(options.connection, async (database) => {
    const limit = pLimit(POOL_SIZE);
    const tables: TableMaintenance[] = [];
    for await (const batch of inspectInBatches(
      database,
      await selectTables(database, options.tables),
    )) {
      const visit = (inspected: Inspected): Promise<TableMaintenance> =>
        limit(() => maintainTable(database, inspected, options.dryRun ?? false, at));
      const results = await Promise.all(batch.map(visit));
      const inOrder = results.filter(({ error }) => error === undefined);
      // A role that cannot write has already failed on each table that needed it to.
      if (!options.dryRun) await markMaintained(database, inOrder).catch(asTableFailure);
      tables.push(...results);
    }
    return { ok: tables.every(({ outcome }) => outcome !== "failed"), tables };
  });
}

async function maintainTable(
  database: Database,
  { table, snapshot }: Inspected,
  dryRun: boolean,
  at: bigint | undefined,
): Promise<TableMaintenance> {
  const warningsIfIdle = idleWarnings(snapshot, at);
  if (warningsIfIdle) return report(table, "unchanged", [], warningsIfIdle);
  const done: Step[] = [];
  try {
    if (dryRun) {
      const { plan, sizes, warnings } = await review(database, maintenancePlanner(table, at), {
        sizes: true,
      });
      return {
        ...report(table, "planned", plan.steps, warnings),
        preview: renderPlan(plan, sizes),
      };
    }
    const { plan } = await converge(database, maintenancePlanner(table), {
      runner: "maintain",
      unattended: table,
      onStep: (step) => void done.push(step),
    });
    return report(table, done.length > 0 ? "changed" : "unchanged", done, plan.warnings);
  } catch (thrown) {
    const error = asTableFailure(thrown);
    return {
      ...report(table, error.code === "busy" ? "skipped" : "failed", done, []),
      error: error.message,
    };
  }
}

/** Nothing, unless the table is in order. One that is not is looked at again, by itself. */
function idleWarnings(
  snapshot: Inspected["snapshot"],
  at: bigint | undefined,
): readonly string[] | undefined {
  if (snapshot instanceof PgPartitionError) return undefined;
  try {
    const server = { ...snapshot.server, now: at ?? snapshot.server.now };
    const { steps, obstacles, warnings } = planMaintenance({ ...snapshot, server });
    return steps.length + obstacles.length === 0 ? warnings : undefined;
  } catch (error) {
    asTableFailure(error);
    return undefined;
  }
}

function report(
  { schema, name }: QualifiedName,
  outcome: TableMaintenance["outcome"],
  steps: readonly Step[],
  warnings: readonly string[],
): TableMaintenance {
  return {
    schema,
    name,
    outcome,
    summary: summarize(steps),
    steps: steps.map((step) => ({
      summary: step.summary,
      sql: sqlOf(step),
      locks: step.locks.map(({ table, mode }) => ({ table: qualified(table), mode })),
    })),
    warnings: [...warnings],
  };
}
