import { isDeepStrictEqual } from "node:util";
import { PgPartitionError } from "../engine/model/error";
import type { Inputs, ManagedBy, Properties } from "../resources/inputs";
import { hasUnknown } from "../resources/unknown-values";
import { markUnknowns } from "./unknown-values";

// Inputs as Pulumi passes them, and stored outputs: the inputs, and what `OUTPUT_KEYS` lists.

const STATE_VERSION = 1;

const OUTPUT_KEYS = [
  "stateVersion",
  "qualifiedName",
  "partitions",
  "partitionCount",
  "coveredUntil",
  "foundDrift",
  "deployedTo",
];

export function splitInputs(properties: Properties): Inputs {
  const { connection, managedBy, takeOver, ...args } = markUnknowns(
    without(properties, ["__provider"]),
  ) as Properties;
  // None of these is needed for a plan.
  const { sslmode, retention, rollups, ...facts } = managedBy as ManagedBy;
  return {
    args,
    connection,
    takeOver,
    managedBy: {
      ...facts,
      sslmode: hasUnknown(sslmode) ? undefined : sslmode,
      retention: hasUnknown(retention) ? {} : retention,
      rollups: Array.isArray(rollups) ? rollups.filter((each) => !hasUnknown(each)) : undefined,
    },
  };
}

/** The inputs that `outputs` came from. `__provider` changes with the package, not the resource. */
export function inputsIn(outputs: Properties): Properties {
  if (Number(outputs.stateVersion) > STATE_VERSION) {
    throw new PgPartitionError(
      "refused",
      "A later release of pulumi-pgpartition wrote this resource's state. Upgrade the package.",
    );
  }
  return without(outputs, [...OUTPUT_KEYS, "__provider"]);
}

/** Pulumi fails on `undefined`, and only after the work is done. */
export function toState(inputs: Properties, outputs: Properties): Properties {
  return JSON.parse(
    JSON.stringify({ ...inputs, ...outputs, stateVersion: STATE_VERSION }),
  ) as Properties;
}

function without(properties: Properties, keys: readonly string[]): Properties {
  return Object.fromEntries(Object.entries(properties).filter(([key]) => !keys.includes(key)));
}

/** Whether two sets of inputs call for the same work. */
export function isSameDeclaration(one: Properties, other: Properties): boolean {
  const essence = (properties: Properties): Properties => ({
    ...without(properties, ["__provider"]),
    managedBy: without({ ...(properties.managedBy as Properties) }, ["retention", "rollups"]),
  });
  return isDeepStrictEqual(essence(one), essence(other));
}
