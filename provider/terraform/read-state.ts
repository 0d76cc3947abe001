import { randomUUID } from "node:crypto";
import { PgPartitionError } from "../engine/model/error";
import { printable } from "../engine/operations/text";
import { importTables } from "../engine/operations/import-tables";
import { listInForce } from "../engine/operations/stack";
import { RESOURCES } from "../resources/all-resources";
import { HCL_TYPES } from "../resources/hcl-names";
import type { Properties } from "../resources/inputs";
import { hasMoved, movedNotice } from "../resources/location";
import { IN_FORCE_AS, type ResourceType } from "../resources/resource-kind";
import { hasUnknown } from "../resources/unknown-values";
import { warning } from "./diagnostics";
import { INPUTS, OUTPUTS } from "./fields";
import { type Memo, type Outcome, hasBeenApplied } from "./plan-change";
import type { Run } from "./run";
import { type Attributes, toArguments, toAttributes } from "./values";

/** Refreshes the outputs. Drift is left to the plan. */
export async function readState(
  run: Run,
  type: ResourceType,
  state: Attributes | undefined,
  memo: Memo,
): Promise<Outcome> {
  if (!hasBeenApplied(state) || hasUnknown(run.connection)) return { state, memo };
  const inputs = run.inputsOf(type, state, state.stack as string);
  const outputs = await RESOURCES[type].refresh(state.id as string, inputs, run.host);
  const moved =
    memo.location && (await hasMoved(memo.location, run.host.connect(), false))
      ? memo.location
      : undefined;
  const left = RESOURCES[type].inForce(inputs);
  const diagnostics = moved
    ? [
        warning(
          `${HCL_TYPES[type]} ${left.name} has moved`,
          printable(movedNotice(moved, left).text),
        ),
      ]
    : [];
  if (!outputs) return { diagnostics };
  const known = toArguments(OUTPUTS[type], state);
  const fresh = toAttributes(OUTPUTS[type], {
    ...known,
    coveredUntil: undefined,
    ...run.shown(outputs),
    qualifiedName: known.qualifiedName,
  });
  return { state: { ...state, ...fresh }, memo, diagnostics };
}

/** It writes nothing. The state has not been applied, so the next apply adopts what it names. */
export async function importState(
  run: Run,
  type: ResourceType,
  typed: string,
): Promise<Attributes> {
  return {
    ...toAttributes(OUTPUTS[type], { id: randomUUID() }),
    ...toAttributes(INPUTS[type], await importedArguments(run, type, typed)),
  };
}

async function importedArguments(run: Run, type: ResourceType, typed: string): Promise<Properties> {
  if (type !== "PartitionedTable" && type !== "RetentionPolicy") {
    const names = (await listInForce(run.host.connect()))
      .filter(({ kind }) => kind === IN_FORCE_AS[type])
      .map(({ name }) => name);
    const name = names.find(
      (each) => each === typed || (type === "Rollup" && each === `public.${typed}`),
    );
    if (name === undefined)
      throw new PgPartitionError(
        "missing",
        `This database has no ${IN_FORCE_AS[type]} "${typed}". It has: ${names.join(", ") || "none"}.`,
      );
    return { name };
  }
  const [found] = await importTables({ connection: run.connection, tables: [typed] });
  if (!found?.args)
    throw new PgPartitionError(
      "refused",
      found?.notes.join(" ") ??
        `"${typed}" is not partitioned. Declare it with convert, and without an import.`,
    );
  return type === "PartitionedTable" ? found.args : { ...found.policy, table: found.table };
}
