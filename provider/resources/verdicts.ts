import type { DeclarationPlan } from "../engine/apply/declarations";
import { qualified } from "../engine/model/sql/quote";
import { needsAttention } from "../engine/model/step/plan";
import { printable } from "../engine/model/text";
import type { Review } from "../engine/operations/review";
import { lossesOf } from "../engine/report/plan-record";
import { renderPlan, section, SQL_HIDDEN } from "../engine/report/render-plan";
import { summarize } from "../engine/report/summarize";
import type { Verdict } from "./resource-kind";

export function verdictOfPlan({
  plan,
  sizes,
  warnings,
  snapshot,
}: Pick<Review, "plan" | "sizes" | "warnings"> & Partial<Review>): Verdict {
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

export function verdictOfIntent({ changes, sql, warnings }: DeclarationPlan): Verdict {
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

export function verdictInWords(words: string, warnings: readonly string[] = []): Verdict {
  return verdictOfIntent({ changes: [words], sql: [], warnings });
}
