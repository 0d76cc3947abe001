import { converge, type RunOptions } from "../../apply/converge";
import { planned, type Planner } from "../../apply/planner";
import { deleteSchedule } from "../../apply/schedules";
import { deleteTask } from "../../apply/tasks/declared-task";
import { ensureCatalog } from "../../apply/upgrade-catalog";
import { Database } from "../../database/connection/database";
import { inspectOne } from "../../inspect/inspect";
import { readDatabase } from "../../inspect/read-database";
import { readDeclaration } from "../../inspect/read-declarations";
import type { StoredSchedule } from "../../model/snapshot/declaration";
import type { InForce } from "../../model/snapshot/in-force";
import type { Timeouts } from "../../model/spec/table-spec";
import { timeoutsFrom } from "../../plan/assemble-plan";
import { planPolicyRemoval, planTableRemoval } from "../../plan/plan-removal";
import { planRollupRemoval } from "../../plan/plan-rollup";
import { restoreReferrers } from "./restore-referrers";

/** What the delete of its resource would do, but for dropping anything. Nothing for a schedule or a task. */
export function endingPlanner(
  { kind, table, holder }: InForce,
  override?: Partial<Timeouts>,
): Planner | undefined {
  if (!table) return undefined;
  return async (reading) => {
    const snapshot = await inspectOne(reading, table, { shapes: kind === "table" });
    return planned(reading, snapshot, () => {
      const plan =
        kind === "table"
          ? planTableRemoval(snapshot, holder, "keep")
          : kind === "policy"
            ? planPolicyRemoval(snapshot, holder ?? "")
            : planRollupRemoval(snapshot, holder ?? "");
      return { ...plan, timeouts: timeoutsFrom(override, plan.timeouts) };
    });
  };
}

export async function endDeclaration(
  database: Database,
  declaration: InForce,
  options: RunOptions,
  override?: Partial<Timeouts>,
): Promise<void> {
  const { kind, stack = "", name, holder = "" } = declaration;
  const planner = endingPlanner(declaration, override);
  if (planner) {
    const { snapshot } = await converge(database, planner, options);
    if (kind === "policy") await restoreReferrers(database, snapshot, options);
    return;
  }
  await ensureCatalog(database);
  if (kind === "task") return deleteTask(database, holder);
  const stored: StoredSchedule | undefined = await readDatabase(database, (reading) =>
    readDeclaration(reading, "schedule", { stack, name, holder, takeOver: false }),
  );
  if (stored) await deleteSchedule(database, stored);
}
