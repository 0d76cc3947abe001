import type { Size } from "../model/snapshot/size";
import type { Snapshot } from "../model/snapshot/snapshot";
import { qualified } from "../model/sql/quote";
import type { DeclarationPlan } from "../model/step/declaration-plan";
import { needsAttention, type Plan } from "../model/step/plan";
import { printable } from "../model/text";
import { lossesOf, type PlanFacts } from "./plan-record";
import { renderPlan, section, SQL_HIDDEN } from "./render-plan";
import { summarize } from "./summarize";

export function planOfSteps({
  plan,
  sizes,
  warnings,
  snapshot,
}: {
  readonly plan: Plan;
  readonly sizes: ReadonlyMap<string, Size>;
  readonly warnings: readonly string[];
  readonly snapshot?: Snapshot;
}): ResourcePlan {
  // Without the catalog, every table would look unmanaged.
  const inOrder = plan.server.catalog.access === "none" || !needsAttention(plan);
  return {
    drift: inOrder ? undefined : (plan.obstacles[0]?.message ?? summarize(plan.steps)),
    warnings,
    facts: {
      inspected: plan.server.catalog.access !== "none" && !plan.isIncomplete,
      losses: lossesOf(plan, sizes),
      holder: snapshot?.record?.specHolder,
      awaitsRollup: plan.awaitsRollup ? qualified(plan.table) : undefined,
    },
    render: (hideSql) => renderPlan(plan, sizes, { hideSql }),
  };
}

export function planOfDeclaration({ changes, sql, warnings }: DeclarationPlan): ResourcePlan {
  const lines = sql.flatMap((statement) => statement.trim().replace(/;?$/, ";").split("\n"));
  return {
    drift: changes.join("; ") || undefined,
    warnings,
    facts: { inspected: true },
    render: (hideSql) =>
      [
        printable(changes.join("; ") || "nothing to do"),
        ...section("SQL", hideSql && sql.length > 0 ? [SQL_HIDDEN] : lines),
      ].join("\n"),
  };
}

export function planInWords(words: string, warnings: readonly string[] = []): ResourcePlan {
  return planOfDeclaration({ changes: [words], sql: [], warnings });
}

/** What a host is told of the plan for one resource. */
export interface ResourcePlan {
  /** What a deployment has to do, in words. Absent when all is in order, or is left to maintenance. */
  readonly drift?: string;
  readonly warnings: readonly string[];
  readonly facts: PlanFacts;
  render(hideSql: boolean): string;
}
