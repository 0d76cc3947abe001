import { MissingTable, PgPartitionError } from "../engine/model/error";
import { Database } from "../engine/operations/connect";
import type { PlanFacts } from "../engine/operations/reports";
import { stackOfHolder } from "../engine/operations/stack";
import type { PreviewOptions } from "../engine/operations/table";
import { assess } from "./assess";
import { identityOf, type Inputs } from "./inputs";
import type { Overview } from "./overview";
import type { ResourceKind, ReviewRequest } from "./resource-kind";
import { hasUnknown } from "./unknown-values";

export interface PreviewRequest extends PreviewOptions {
  /** Absent for a resource that is yet to be created. */
  readonly id?: string;
  readonly hideSql: boolean;
  readonly overview?: Overview;
  readonly table?: ReviewRequest["table"];
}

export interface Preview {
  readonly plan?: string;
  readonly warnings: readonly string[];
  /** The same for machines. Absent when no plan could be made from the database. */
  readonly facts?: PlanFacts;
  /** What a deployment would do although no argument has changed, in words. */
  readonly drift?: string;
}

/** Inputs that would fail give a warning. */
export function preview<Spec>(
  kind: ResourceKind<Spec>,
  inputs: Inputs,
  request: PreviewRequest,
  connect: () => Database,
): Promise<Preview> {
  return describe(kind, inputs, request, connect).catch((error: unknown) => {
    if (error instanceof PgPartitionError)
      return { warnings: [error.message], drift: error.message };
    throw error;
  });
}

async function describe<Spec>(
  kind: ResourceKind<Spec>,
  inputs: Inputs,
  { id, hideSql, table, overview, ...options }: PreviewRequest,
  connect: () => Database,
): Promise<Preview> {
  // A new resource cannot tell that its stack has been renamed, and its table can.
  const formerStack =
    table?.holder === undefined || id !== undefined || hasUnknown(inputs.connection)
      ? undefined
      : await stackOfHolder(connect(), table.holder).catch(() => undefined);
  const request = {
    resource: { ...identityOf(inputs, id), formerStack },
    table,
    overview,
    preview: options,
  };
  const found = await assess(kind, inputs, connect, request);
  if (found.state === "arguments unknown") {
    return {
      plan: "Some arguments are not known yet, so the plan is made when it is applied.",
      warnings: [],
    };
  }
  if (found.state === "planned")
    return {
      plan: found.plan.render(hideSql),
      warnings: [...connect().settings.warnings, ...found.plan.warnings],
      facts: found.plan.facts,
      drift: found.plan.drift,
    };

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
        // Without columns, a migration makes the table, perhaps from one that has rows.
        facts: {
          inspected: kind.type !== "RetentionPolicy" || table?.inputs.args.columns !== undefined,
        },
      }
    : {
        drift: found.reason.code === "missing" ? found.reason.message : undefined,
        ...assuming(
          found.reason.code === "missing"
            ? "The database is not ready for this yet"
            : "The database could not be inspected",
          `Not checked against the database. ${found.reason.message}`,
        ),
      };
}
