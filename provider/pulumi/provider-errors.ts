import { PgPartitionError } from "../engine/model/error";
import type { Properties } from "../resources/inputs";
import { UnfinishedResource } from "../resources/resource";
import { toState } from "./state";

/**
 * When diff, read or delete throws, Pulumi reports the message under the resource, and its host
 * also prints `${error}: ${error.stack}`. This leaves one short line in place of the trace.
 */
export function withoutStackTrace<Args extends unknown[], Result>(
  call: (...args: Args) => Promise<Result>,
): (...args: Args) => Promise<Result> {
  return (...args) =>
    call(...args).catch((error: unknown) => {
      if (!(error instanceof PgPartitionError)) throw error;
      throw Object.assign(new Error(error.message), {
        toString: () => "pgpartition",
        stack: "a resource failed; its error says why",
      });
    });
}

/** Keeps a resource in state although it is unfinished, so that it can be resumed or destroyed. */
export function keepingUnfinished(inputs: Properties): (error: unknown) => never {
  return (error) => {
    if (!(error instanceof UnfinishedResource)) throw error;
    const { id, outputs, message } = error;
    throw Object.assign(new Error(message), {
      id,
      properties: toState(inputs, outputs),
      reasons: [message],
    });
  };
}
