import { isDeepStrictEqual } from "node:util";
import { asTableFailure, PgPartitionError } from "../engine/model/error";
import { digestOf } from "../engine/operations/reports";
import { RESOURCES } from "../resources/all-resources";
import type { Inputs } from "../resources/inputs";
import type { Location } from "../resources/location";
import type { Preview } from "../resources/preview";
import type { ResourceType } from "../resources/resource-kind";
import { UNKNOWN } from "../resources/unknown-values";
import type { Diagnostic } from "./diagnostics";
import { OUTPUTS } from "./fields";
import { nameOf, type Planned, type Run } from "./run";
import { noteCreate, planRemoval } from "./plan-removal";
import { showPlan } from "./show-plan";
import { type Attributes, toAttributes } from "./values";

export interface Change {
  readonly type: ResourceType;
  /** Absent for a create. */
  readonly prior?: Attributes;
  /** Absent for a delete. */
  readonly next?: Attributes;
  readonly memo: Memo;
}

/** What the CLI keeps for us beside a state or a plan. */
export interface Memo {
  /** What a create is for. The delete of a replacement is given the memo of its create. */
  readonly replacement?: string;
  /** For a delete: what the create of another resource is for, if that may be the same. */
  readonly successor?: string;
  readonly location?: Location;
}

export interface Outcome {
  readonly state?: Attributes;
  readonly memo?: Memo;
  readonly diagnostics?: readonly Diagnostic[];
}

export const hasBeenApplied = (state: Attributes | undefined): state is Attributes =>
  typeof state?.applied_at === "string";

/** No change is ever a replacement. Drift makes the outputs unknown, and so an update. */
export async function planChange(run: Run, change: Change, config: Attributes): Promise<Outcome> {
  const { type, prior, next, memo } = change;
  if (!next) {
    if (!prior) return {};
    const { successor, shown } = await planRemoval(run, type, prior);
    return { memo: { location: memo.location, successor }, diagnostics: [shown] };
  }

  const id = prior?.id as string | undefined;
  const former = hasBeenApplied(prior)
    ? run.inputsOf(type, prior, prior.stack as string)
    : undefined;
  const declared = run.inputsOf(type, next);
  if (!prior) noteCreate(run, type, nameOf(type, declared));
  const essence = ({ args, takeOver, managedBy: { stack, name } }: Inputs): unknown => [
    args,
    takeOver,
    stack,
    name,
  ];
  const isEdited = !former || !isDeepStrictEqual(essence(former), essence(declared));
  const inputs = await checked(run, type, declared, former, isEdited);
  assertSole(type, inputs, id, run.note({ type, inputs, id, isChanging: isEdited }));

  const table = run.plannedTable(inputs.args.table ?? inputs.args.source);
  const preview = (changing: boolean): Promise<Preview> =>
    RESOURCES[type].preview(
      inputs,
      {
        id: former && id,
        changing,
        hideSql: run.hidesSql,
        schedules: run.all("MaintenanceSchedule").map(({ args }) => args.schedule),
        table: table?.isChanging ? { inputs: table.inputs, holder: table.id } : undefined,
      },
      run.host,
    );
  const first = await preview(isEdited);
  const isChanging = isEdited || first.drift !== undefined;
  const shown = isChanging && !isEdited ? await preview(true) : first;
  const name = nameOf(type, inputs);
  const diagnostics = showPlan(type, name ?? `(not known yet) ${digestOf(config)}`, inputs, shown, {
    isChanging,
    former,
  });
  if (!isChanging) return { state: next, memo, diagnostics };

  const unknown = Object.fromEntries(Object.keys(OUTPUTS[type]).map((key) => [key, UNKNOWN]));
  const { schema = "public", name: own } = inputs.args;
  const known = {
    id: id ?? UNKNOWN,
    stack: run.stack,
    name: name ?? UNKNOWN,
    qualifiedName: name ?? UNKNOWN,
    ref: { schema, name: own },
  };
  return {
    state: { ...next, ...toAttributes(OUTPUTS[type], { ...unknown, ...known }) },
    memo: prior ? { location: memo.location } : { replacement: name ?? UNKNOWN },
    diagnostics,
  };
}

/** The provider is not told of `depends_on`, so what is missing may be made by an earlier resource. */
async function checked(
  run: Run,
  type: ResourceType,
  inputs: Inputs,
  former: Inputs | undefined,
  changed: boolean,
): Promise<Inputs> {
  try {
    await RESOURCES[type].check(inputs, { former, changed }, run.host);
    return inputs;
  } catch (error) {
    if (asTableFailure(error).code !== "missing") throw error;
    return { ...inputs, managedBy: { ...inputs.managedBy, hasDependencies: true } };
  }
}

/** A replacement is planned twice, the second time with no id. */
function assertSole(
  type: ResourceType,
  inputs: Inputs,
  id: string | undefined,
  earlier: Planned | undefined,
): void {
  if (
    !earlier ||
    (isDeepStrictEqual(earlier.inputs.args, inputs.args) && (id === undefined || id === earlier.id))
  )
    return;
  throw new PgPartitionError(
    "invalid",
    `Another ${type} of this configuration is for ${nameOf(type, inputs) ?? ""} too. Remove one of the two.`,
  );
}
