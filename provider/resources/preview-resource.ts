import { PgPartitionError } from "../engine/error";
import { MissingTable } from "../engine/plan/existing-table";
import { printable } from "../engine/report/format";
import { assess } from "./assess";
import type { StackConfig } from "./current-config";
import { KINDS, type ResourceType } from "./kinds";
import { askerOf, splitInputs, type Properties } from "./resource-state";
import { databaseFor } from "./stack-database";

export interface PreviewRequest {
  readonly type: ResourceType;
  readonly properties: Properties;
  readonly config: StackConfig;
  /** Absent for a resource that is yet to be created. */
  readonly id?: string;
  /** Whether Pulumi is about to create or update the resource. If not, only warnings are wanted. */
  readonly changing: boolean;
  readonly hideSql: boolean;
  readonly schedules: readonly unknown[];
}

export interface Preview {
  readonly plan?: string;
  readonly warnings: readonly string[];
}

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
  schedules,
}: PreviewRequest): Promise<Preview> {
  const kind = KINDS[type];
  const inputs = splitInputs(properties);
  const request = { asker: askerOf(inputs, id), preview: { changing, schedules } };
  const found = await assess(kind, inputs, () => databaseFor(inputs.connection, config), request);
  if (found.state === "arguments unknown") {
    return {
      plan: "Some arguments are not known yet, so the plan is made when it is applied.",
      warnings: [],
    };
  }
  if (found.state === "planned")
    return { plan: found.verdict.render(hideSql), warnings: found.verdict.warnings };

  const forecast = kind.forecast(found.spec, request);
  const assuming = (why: string, ...warnings: string[]): Preview =>
    id === undefined
      ? {
          plan: `${why}, so this plan assumes that nothing exists.\n${forecast.render(hideSql)}`,
          warnings: [...warnings, ...forecast.warnings],
        }
      : { plan: `${why}, so the plan is made when it is applied.`, warnings };
  if (found.state === "database unknown") return assuming("The database is not known yet");
  const note = found.reason instanceof MissingTable ? kind.beforeItsTable?.(inputs) : undefined;
  return note !== undefined
    ? {
        plan: `${forecast.render(hideSql)}; ${note}`,
        warnings: [],
      }
    : assuming(
        found.reason.code === "missing"
          ? "The database is not ready for this yet"
          : "The database could not be inspected",
        `Not checked against the database. ${found.reason.message}`,
      );
}
