import { digestOf, formatRecord } from "../engine/operations/reports";
import { printable } from "../engine/operations/text";
import { RESOURCES } from "../resources/all-resources";
import type { Properties } from "../resources/inputs";
import { Overview } from "../resources/overview";
import type { ResourceType } from "../resources/resource-kind";
import { hasUnknown } from "../resources/unknown-values";
import type { StackConfig } from "./current-config";
import { connectOnce } from "./stack-database";
import { splitInputs } from "./state";
import { markUnknowns } from "./unknown-values";

export interface LoggedPlanRequest {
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
  /** The same object for all the resources of one run of a program. */
  readonly program?: object;
}

export interface LoggedPlan {
  readonly plan?: string;
  /** The same for machines. */
  readonly record?: string;
  readonly warnings: readonly string[];
}

/** What the program logs under a resource. */
export async function previewResource(request: LoggedPlanRequest): Promise<LoggedPlan> {
  const {
    type,
    properties,
    config,
    id,
    changing,
    hideSql,
    schedules,
    table,
    secrets = [],
  } = request;
  const inputs = splitInputs(properties);
  const {
    plan,
    warnings,
    facts = { inspected: false },
  } = await RESOURCES[type].preview(
    inputs,
    {
      id,
      changing,
      hideSql,
      schedules,
      policyIsPlanned: request.policyIsChanging,
      table: table && { inputs: splitInputs(table.properties), holder: table.id },
    },
    {
      connect: connectOnce(inputs.connection, config),
      overview: request.program && overviewOf(request.program),
    },
  );
  const hidden = Object.keys(properties).filter(
    (key) => secrets.includes(key) || hasUnknown(markUnknowns(properties[key])),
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

const overviews = new WeakMap<object, Overview>();

function overviewOf(program: object): Overview {
  const overview = overviews.get(program) ?? new Overview();
  overviews.set(program, overview);
  return overview;
}
