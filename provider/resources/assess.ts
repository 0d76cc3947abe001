import { InvalidArguments, PgPartitionError } from "../engine/model/error";
import { type Database, readSource } from "../engine/operations/connect";
import type { ResourcePlan } from "../engine/operations/reports";
import type { Inputs } from "./inputs";
import type { ResourceKind, ReviewRequest } from "./resource-kind";
import { hasUnknown, isUnknownAt } from "./unknown-values";

/** How far a resource's inputs can be judged before they are applied. */
export type Assessment<Spec> =
  | { readonly state: "arguments unknown" }
  | { readonly state: "database unknown"; readonly spec: Spec }
  /** The database cannot be reached, or lacks something that an earlier resource may create. */
  | { readonly state: "not ready"; readonly spec: Spec; readonly reason: PgPartitionError }
  | { readonly state: "planned"; readonly spec: Spec; readonly plan: ResourcePlan };

/** Throws for inputs that are sure to fail. It changes nothing. */
export async function assess<Spec>(
  kind: ResourceKind<Spec>,
  inputs: Inputs,
  connect: () => Database,
  request: ReviewRequest,
): Promise<Assessment<Spec>> {
  const { args, connection, managedBy } = inputs;
  ignoringUnknowns({ connection }, () => readSource("connection", connection));
  if (hasUnknown(args) || hasUnknown(managedBy)) {
    checkKnownFields(kind, inputs);
    return { state: "arguments unknown" };
  }
  const spec = await kind.parse(inputs);
  if (managedBy.duplicateOf !== undefined) {
    throw new PgPartitionError(
      "invalid",
      managedBy.name === undefined
        ? `The resource "${managedBy.duplicateOf}" of this program is for the same table. Remove one of the two.`
        : `Another resource of this type and database is also called "${managedBy.name}". Rename one of the two.`,
    );
  }
  if (hasUnknown(connection)) return { state: "database unknown", spec };
  try {
    const { overview, resource, table, preview } = request;
    // What it depends on may have changed the table a moment ago. A policy that knows its table's
    // levels depends on that table's resource, which has looked.
    const mayRecall =
      kind.recall &&
      !table &&
      !preview?.changing &&
      !(managedBy.hasDependencies && (kind.type === "PartitionedTable" || !managedBy.levels));
    const known = mayRecall
      ? await overview?.inOrder(connect(), resource.stack, resource.holder)
      : undefined;
    const plan =
      (known && kind.recall?.(known, spec, request)) ??
      (await kind.review(connect(), spec, request));
    return { state: "planned", spec, plan };
  } catch (error) {
    if (!(error instanceof PgPartitionError) || !mayClearUp(error, managedBy.hasDependencies))
      throw error;
    return { state: "not ready", spec, reason: error };
  }
}

export function checkKnownFields<Spec>(kind: ResourceKind<Spec>, inputs: Inputs): void {
  ignoringUnknowns(inputs.args, () => {
    kind.checkFields(inputs);
  });
}

function mayClearUp({ code }: PgPartitionError, hasDependencies: boolean): boolean {
  if (code === "unreachable" || code === "blocked") return true;
  return hasDependencies && (code === "missing" || code === "login" || code === "privilege");
}

export function ignoringUnknowns(values: unknown, check: () => unknown): void {
  try {
    check();
  } catch (error) {
    if (!(error instanceof InvalidArguments)) throw error;
    const known = error.problems.filter(({ path }) => !isUnknownAt(values, path));
    if (known.length > 0) throw new InvalidArguments(known);
  }
}
