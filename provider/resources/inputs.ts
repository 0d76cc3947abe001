import { InvalidArguments } from "../engine/model/error";
import type { DeclaredLevel } from "../engine/model/spec/policy-spec";
import type { ResourceIdentity } from "../engine/model/spec/resource-identity";
import { hasUnknown, UNKNOWN } from "./unknown-values";

export type Properties = Record<string, unknown>;

/** What the program knows of a resource beside its arguments. */
export interface ManagedBy {
  readonly stack: string;
  /** The resource's own, for one that has no table to be known by. */
  readonly name?: string;
  /** Whether other resources come first, and may create what is missing at preview. */
  readonly hasDependencies: boolean;
  /** The name of an earlier resource of the program for the same table. */
  readonly duplicateOf?: string;
  /** For a policy or a rollup of a `PartitionedTable`: as much of that table's layout as it turns on. */
  readonly levels?: readonly DeclaredLevel<unknown>[];
  /** For such a policy with tiers: whether the table declares a unique or a foreign key. */
  readonly keyed?: boolean;
  /**
   * For a table: the limits of the policy that the program gives it, as far as they can be told, or
   * false for none. Alone, it is no reason for an update.
   */
  readonly retention?: object | false;
  /** For a policy: the `into` of each rollup of its table, and the names of its aggregates. Alone, it is no reason for an update. */
  readonly rollups?: readonly unknown[];
  /** For policy packs, which see neither the stack's config nor into a connection that is partly unknown. */
  readonly sslmode?: string;
}

export interface Inputs {
  /** What the engine's spec is made from. */
  readonly args: Properties;
  readonly connection: unknown;
  readonly managedBy: ManagedBy;
  readonly takeOver: unknown;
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

/** The levels that the program declares for a policy's or a rollup's table, once they are known. */
export function knownLevels({
  managedBy: { levels },
}: Inputs): readonly DeclaredLevel<unknown>[] | undefined {
  return hasUnknown(levels) ? undefined : levels;
}
