import { isDeepStrictEqual } from "node:util";
import { InvalidArguments, PgPartitionError } from "../engine/model/error";
import type { DeclaredLevel } from "../engine/model/spec/policy-spec";
import type { ResourceIdentity } from "../engine/model/spec/resource-identity";
import { UNKNOWN } from "./unknown-values";

/** Inputs as Pulumi passes them, or stored outputs: the inputs, and what `OUTPUT_KEYS` lists. */
export type Properties = Record<string, unknown>;

/** The input `managedBy`: what the program knows and a provider is not told. */
export interface ManagedBy {
  readonly stack: string;
  /** The resource's own, for one that has no table to be known by. */
  readonly name?: string;
  /** Whether other resources come first, and may create what is missing at preview. */
  readonly hasDependencies: boolean;
  /** The name of an earlier resource of the program for the same table. */
  readonly duplicateOf?: string;
  /** For a policy or a rollup of a `PartitionedTable`: as much of that table's layout as it turns on. */
  readonly levels?: readonly DeclaredLevel[];
  /** For such a policy with tiers: whether the table declares a unique or a foreign key. */
  readonly keyed?: boolean;
  /** For a table: the limits of the policy that the program gives it. Alone, it is no reason for an update. */
  readonly retention?: object;
  /** For policy packs, which see neither the stack's config nor into a connection that is partly unknown. */
  readonly sslmode?: string;
}

export const STATE_VERSION = 1;

const OUTPUT_KEYS = [
  "stateVersion",
  "qualifiedName",
  "partitions",
  "partitionCount",
  "coveredUntil",
  "foundDrift",
];

export interface Inputs {
  /** What the engine's spec is made from. */
  readonly args: Properties;
  readonly connection: unknown;
  readonly managedBy: ManagedBy;
  readonly takeOver: unknown;
}

export function splitInputs(properties: Properties): Inputs {
  const { connection, managedBy, takeOver, ...args } = without(properties, ["__provider"]);
  return { args, connection, managedBy: managedBy as ManagedBy, takeOver };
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

export function identityOf(
  { managedBy, takeOver = false }: Inputs,
  holder?: string,
): ResourceIdentity {
  if (typeof takeOver !== "boolean" && takeOver !== null && takeOver !== UNKNOWN) {
    throw new InvalidArguments([{ path: ["takeOver"], message: "must be a boolean." }]);
  }
  return {
    stack: managedBy.stack,
    name: managedBy.name ?? "",
    holder,
    takeOver: Boolean(takeOver),
  };
}

export function without(properties: Properties, keys: readonly string[]): Properties {
  return Object.fromEntries(Object.entries(properties).filter(([key]) => !keys.includes(key)));
}

/** Whether two sets of inputs call for the same work. */
export function isSameDeclaration(one: Properties, other: Properties): boolean {
  const essence = (properties: Properties): Properties => ({
    ...without(properties, ["__provider"]),
    managedBy: without({ ...(properties.managedBy as Properties) }, ["retention"]),
  });
  return isDeepStrictEqual(essence(one), essence(other));
}
