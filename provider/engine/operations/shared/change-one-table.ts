import { converge } from "../../apply/converge";
import type { Planner } from "../../apply/planner";
import type { Database } from "../../database/connection/database";
import type { TableOptions, TableResult } from "../../model/public/public-types";
import type { QualifiedName } from "../../model/sql/quote";
import type { Step } from "../../model/step/step";
import { renderPlan } from "../../report/render-plan";
import { summarize } from "../../report/summarize";
import { review } from "./review";

/** Applies a planner to its end, or for a dry run shows its first plan. */
export async function changeOneTable(
  database: Database,
  table: QualifiedName,
  planner: Planner,
  { dryRun, onProgress }: TableOptions,
  runner: string,
): Promise<TableResult> {
  if (dryRun) {
    const { plan, sizes, warnings } = await review(database, planner, { sizes: true });
    return {
      ...table,
      summary: summarize(plan.steps),
      preview: renderPlan(plan, sizes),
      warnings: [...warnings],
    };
  }
  const done: Step[] = [];
  await converge(database, planner, { runner, onProgress, onStep: (step) => void done.push(step) });
  return { ...table, summary: summarize(done), warnings: [] };
}
