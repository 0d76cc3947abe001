import { PgPartitionError } from "../engine/error";
import type { Plan } from "../engine/plan/plan";
import { printable } from "../engine/report/format";
import { renderPlan } from "../engine/report/render-plan";
import { assess } from "./assess";
import { partitionedTableKind } from "./partitioned-table";
import type { ResourceKind } from "./resource-kind";
import { claimantOf, type Properties, splitInputs } from "./resource-state";
import { retentionPolicyKind } from "./retention-policy";
import type { StackConfig } from "./current-config";
import { databaseFor } from "./stack-database";

export interface PreviewRequest {
  readonly type: keyof typeof KINDS;
  readonly properties: Properties;
  readonly config: StackConfig;
  /** Absent for a resource that is yet to be created. */
  readonly id?: string;
  /** Whether Pulumi is about to create or update the resource. If not, only warnings are wanted. */
  readonly changing: boolean;
  readonly hideSql: boolean;
}

export interface Preview {
  readonly plan?: string;
  readonly warnings: readonly string[];
}

const KINDS = {
  PartitionedTable: partitionedTableKind as ResourceKind<unknown>,
  RetentionPolicy: retentionPolicyKind as ResourceKind<unknown>,
};

/** What the program shows under a resource. Failing the deployment is the job of `check`. */
export async function previewResource(request: PreviewRequest): Promise<Preview> {
  const { plan, warnings } = await describe(request).catch((error: unknown): Preview => {
    if (error instanceof PgPartitionError) return { warnings: [error.message] };
    throw error;
  });
  return { plan: request.changing ? plan : undefined, warnings: warnings.map(printable) };
}

async function describe({
  type,
  properties,
  config,
  id,
  changing,
  hideSql,
}: PreviewRequest): Promise<Preview> {
  const kind = KINDS[type];
  const inputs = splitInputs(properties);
  const claimant = claimantOf(inputs, id);
  const found = await assess(
    kind,
    inputs,
    () => databaseFor(inputs.connection, config),
    (spec) => kind.previewPlanner?.(spec, claimant) ?? kind.planner(spec, claimant),
    { sizes: changing },
  );
  const render = (plan: Plan | string): string =>
    typeof plan === "string" ? printable(plan) : renderPlan(plan, new Map(), { hideSql });
  const forecast = (spec: unknown, why: string): string =>
    id === undefined
      ? `${why}, so this plan assumes a new, empty table.\n${render(kind.forecast(spec, claimant))}`
      : `${why}, so the plan is made when it is applied.`;

  switch (found.state) {
    case "arguments unknown":
      return {
        plan: "Some arguments are not known yet, so the plan is made when it is applied.",
        warnings: [],
      };
    case "database unknown":
      return { plan: forecast(found.spec, "The database is not known yet"), warnings: [] };
    case "not ready":
      return found.reason.code === "missing" && inputs.managedBy.levels !== undefined
        ? {
            plan: `${render(kind.forecast(found.spec, claimant))}; the table is new, so no rows expire`,
            warnings: [],
          }
        : {
            plan: forecast(found.spec, "The table could not be inspected"),
            warnings: [`Not checked against the database. ${found.reason.message}`],
          };
    case "planned": {
      const { plan, sizes, warnings } = found.review;
      return { plan: renderPlan(plan, sizes, { hideSql }), warnings };
    }
  }
}
