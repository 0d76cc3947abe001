// A resource that is renamed without `moved` is a delete and a create, which the CLI runs in any
// order. Only the plan sees both, so that is where a delete learns that it has a successor.

import { PgPartitionError } from "../engine/model/error";
import { digestOf, formatRecord } from "../engine/operations/reports";
import { onDeleteOf } from "../engine/operations/table";
import { describeRemoval, type Removal } from "../resources/change-risk";
import { HCL_TYPES } from "../resources/hcl-names";
import type { Inputs } from "../resources/inputs";
import type { ResourceType } from "../resources/resource-kind";
import { UNKNOWN } from "../resources/unknown-values";
import { type Diagnostic, warning } from "./diagnostics";
import { nameOf, type Run } from "./run";
import { indented, tableOf } from "./show-plan";
import type { Attributes } from "./values";

/** `successor` is the name that a create of the same plan has, or may turn out to have. */
export async function planRemoval(
  run: Run,
  type: ResourceType,
  prior: Attributes,
): Promise<{ successor?: string; shown: Diagnostic }> {
  const inputs = inputsToDelete(run, type, prior);
  const name = nameOf(type, inputs) ?? "";
  let successor: string | undefined;
  if (isBeyondUndo(type, inputs)) {
    await run.deployment.settled();
    const names = type === "PartitionedTable" ? [name, UNKNOWN] : [name];
    successor = names.find((each) => run.creates.has(`${type} ${each}`));
    if (successor === undefined) run.finalDeletes.add(`${type} ${name}`);
  }
  const { summary, data } = describe(type, inputs, successor);
  const record = formatRecord({
    format: 1,
    inputs: digestOf(inputs.args),
    inspected: true,
    losses: data.length > 0 ? [{ of: "rows" }] : undefined,
    subject: { type, name, table: tableOf(type, inputs), isDeleted: true },
  });
  const lines = [
    summary,
    ...(data.length > 0 ? ["Data:", ...data.map((line) => `  ${line}`)] : []),
    record,
  ];
  return {
    successor,
    shown: warning(`Plan to remove ${HCL_TYPES[type]} ${name}`, indented(lines.join("\n"))),
  };
}

/** Throws if a delete has been planned already that this create would have spared. */
export function noteCreate(run: Run, type: ResourceType, name: string | undefined): void {
  run.creates.add(`${type} ${name ?? UNKNOWN}`);
  const deleted = [...run.finalDeletes].find((each) =>
    name === undefined
      ? type === "PartitionedTable" && each.startsWith(`${type} `)
      : each === `${type} ${name}`,
  );
  if (deleted === undefined) return;
  throw new PgPartitionError(
    "refused",
    `This plan also removes the ${deleted}, which ${name === undefined ? "may be" : "is"} the same one. ` +
      "Add a moved block from the old address to this one, or apply the removal first if you mean it.",
  );
}

/** A table would lose its rows, and a task that runs once would run again. */
function isBeyondUndo(type: ResourceType, { args }: Inputs): boolean {
  return type === "PartitionedTable"
    ? onDeleteOf(args) === "drop"
    : type === "SqlTask" && args.repeat === undefined;
}

function describe(type: ResourceType, inputs: Inputs, successor: string | undefined): Removal {
  if (successor === undefined) return describeRemoval(type, inputs.args, false);
  return {
    summary:
      successor === UNKNOWN
        ? "it stays, since a new resource whose name is not known yet may take it over"
        : "it stays, and a new resource takes it over",
    data: [],
  };
}

/** A create that did not finish may have been adopting the table, so that gives up no rows. */
export function inputsToDelete(
  run: Run,
  type: ResourceType,
  prior: Attributes,
  successor?: string,
): Inputs {
  const inputs = run.inputsOf(type, prior, (prior.stack as string | null) ?? undefined);
  return type === "PartitionedTable" &&
    (typeof prior.applied_at !== "string" || successor === UNKNOWN)
    ? { ...inputs, args: { ...inputs.args, onDelete: "keep" } }
    : inputs;
}
