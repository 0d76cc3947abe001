import type { RunOptions } from "../engine/operations/table";
import { RESOURCES } from "../resources/all-resources";
import type { Properties } from "../resources/inputs";
import { locationOf } from "../resources/location";
import { UnfinishedResource } from "../resources/resource";
import type { ResourceType } from "../resources/resource-kind";
import { errorsOf } from "./diagnostics";
import { INPUTS, OUTPUTS } from "./fields";
import type { Change, Memo, Outcome } from "./plan-change";
import { type Run, nameOf } from "./run";
import { inputsToDelete } from "./plan-removal";
import { type Attributes, isUnknown, toAttributes } from "./values";

/** It plans anew from the database, so a saved plan is as good hours later. */
export async function applyChange(run: Run, { type, prior, next, memo }: Change): Promise<Outcome> {
  const options = {
    runner: `terraform ${next ? (prior ? "update" : "create") : "delete"}`,
    signal: run.stop.signal,
  };
  const failed = (error: unknown, state: Attributes | undefined): Outcome => ({
    state,
    memo: { location: memo.location },
    diagnostics: errorsOf(error, INPUTS[type]),
  });
  if (!next)
    return remove(run, type, prior ?? {}, memo, options).then(
      () => ({}),
      (error: unknown) => failed(error, prior),
    );

  // A rollup that the same apply creates has to be known before a policy drops anything at once.
  if (type === "RetentionPolicy" && next.undo_window !== null) await run.deployment.settled();
  const inputs = run.inputsOf(type, next);
  const filled = (outputs: Properties): Attributes => {
    const found = toAttributes(OUTPUTS[type], run.shown(outputs));
    return Object.fromEntries(
      Object.entries(next).map(([key, value]) => [key, isUnknown(value) ? found[key] : value]),
    );
  };
  try {
    const id = prior?.id as string | undefined;
    const done =
      id === undefined
        ? await RESOURCES[type].create(inputs, run.host, options)
        : { id, outputs: await RESOURCES[type].update(id, inputs, run.host, options) };
    const location = await locationOf(run.host.connect()).catch(() => undefined);
    return {
      state: filled({ ...done.outputs, id: done.id, appliedAt: new Date().toISOString() }),
      memo: { location },
    };
  } catch (error) {
    return failed(
      error,
      prior ??
        (error instanceof UnfinishedResource
          ? filled({ ...error.outputs, id: error.id })
          : undefined),
    );
  }
}

async function remove(
  run: Run,
  type: ResourceType,
  prior: Attributes,
  { successor, replacement }: Memo,
  options: RunOptions,
): Promise<void> {
  // An import that was never applied holds nothing.
  if (prior.stack === null) return;
  // A task that is replaced is meant to run again.
  const isForTable = type === "PartitionedTable" || type === "RetentionPolicy";
  const heir = successor ?? (isForTable ? replacement : undefined);
  const inputs = inputsToDelete(run, type, prior, heir);
  // The create takes it as it is.
  if (heir !== undefined && heir === nameOf(type, inputs)) return;
  // Under "drop-if-empty" the plan has not waited for a successor, whose create runs beside this.
  if (type === "PartitionedTable" && heir === undefined) await run.deployment.settled();
  await RESOURCES[type].delete(prior.id as string, inputs, run.host, options);
}
