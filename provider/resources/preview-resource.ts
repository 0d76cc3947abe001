import { MissingTable, PgPartitionError } from "../engine/model/error";
import { printable } from "../engine/model/text";
import { digestOf, formatRecord, type PlanFacts } from "../engine/report/plan-record";
import { assess } from "./assess";
import type { StackConfig } from "./current-config";
import { KINDS, type ResourceType } from "./kinds";
import { identityOf, type Properties, splitInputs } from "./resource-state";
import { databaseFor } from "./stack-database";
import { hasUnknown } from "./unknown-values";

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
  /** The inputs that are secret. */
  readonly secrets?: readonly string[];
  /** For a policy: its table, if the same deployment creates or changes that. */
  readonly table?: { readonly properties: Properties; readonly id?: string };
  /** For a table: whether its policy is created or changed too. */
  readonly policyIsChanging?: boolean;
}

export interface Preview {
  readonly plan?: string;
  /** The same for machines. */
  readonly record?: string;
  readonly warnings: readonly string[];
}

type Description = Omit<Preview, "record"> & { readonly facts?: PlanFacts };

/** What the program shows under a resource. Failing the deployment is the job of `check`. */
export async function previewResource(request: PreviewRequest): Promise<Preview> {
  const { changing, properties, secrets = [] } = request;
  const {
    plan,
    warnings,
    facts = { inspected: false },
  } = await describe(request).catch((error: unknown): Description => {
    if (error instanceof PgPartitionError) return { warnings: [error.message] };
    throw error;
  });
  const hidden = Object.keys(properties).filter(
    (key) => secrets.includes(key) || hasUnknown(properties[key]),
  );
  const record = formatRecord({
    format: 1,
    inputs: digestOf(properties, hidden),
    hidden: hidden.length > 0 ? hidden : undefined,
    ...facts,
  });
  return {
    plan: changing ? plan : undefined,
    record: changing || !facts.inspected || facts.awaitsRollup ? record : undefined,
    warnings: warnings.map(printable),
  };
}

async function describe({
  type,
  properties,
  config,
  id,
  changing,
  hideSql,
  schedules,
  table,
  policyIsChanging,
}: PreviewRequest): Promise<Description> {
  const kind = KINDS[type];
  const inputs = splitInputs(properties);
  const request = {
    resource: identityOf(inputs, id),
    table: table && { inputs: splitInputs(table.properties), holder: table.id },
    preview: { changing, schedules, policyIsPlanned: policyIsChanging },
  };
  const found = await assess(kind, inputs, () => databaseFor(inputs.connection, config), request);
  if (found.state === "arguments unknown") {
    return {
      plan: "Some arguments are not known yet, so the plan is made when it is applied.",
      warnings: [],
    };
  }
  if (found.state === "planned")
    return {
      plan: found.verdict.render(hideSql),
      warnings: found.verdict.warnings,
      facts: found.verdict.facts,
    };

  const forecast = kind.forecast(found.spec, request);
  const assuming = (why: string, ...warnings: string[]): Description =>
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
        facts: { inspected: type !== "RetentionPolicy" || table?.properties.columns !== undefined },
      }
    : assuming(
        found.reason.code === "missing"
          ? "The database is not ready for this yet"
          : "The database could not be inspected",
        `Not checked against the database. ${found.reason.message}`,
      );
}
