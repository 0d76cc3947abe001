import { readBound } from "../../model/keys/bound";
import type { Branch, Partition, Relation } from "../../model/snapshot/relation";
import { expressionOf, keyColumnsOf, type Layout, strategyOf } from "../../model/spec/layout-spec";
import type { QualifiedName } from "../../model/sql/quote";

export function descendants({ partitions }: Pick<Branch, "partitions">): Partition[] {
  return partitions.flatMap((partition) => [partition, ...descendants(partition)]);
}

export function leavesOf({ relation }: { readonly relation: Relation }): Partition[] {
  return descendants(relation).filter(
    (each) => !each.partitioning && !each.foreign && !each.detachPending,
  );
}

/** A partition that a plan is about to make. */
export function plannedPartition(name: QualifiedName, bound: string): Partition {
  return {
    oid: 0,
    name,
    bound,
    partitions: [],
    readable: true,
    foreign: false,
    detachPending: false,
    heapBytes: 0,
  };
}

export function fitsLayout(
  { partitioning, partitions }: Branch,
  layout: Layout | undefined,
): boolean {
  if (!layout || !partitioning) return !layout && !partitioning;
  const columns = keyColumnsOf(layout);
  const { strategy, key } = partitioning;
  const rollsAsList = strategy === "list" && layout.type === "integer" && layout.interval === "1";
  if (strategy !== strategyOf(layout) && !rollsAsList) return false;
  // PostgreSQL prints an expression in its own way, so check-layout.ts compares the two.
  if (expressionOf(layout) !== undefined) return key[0]?.expression !== undefined;
  if (key.length !== columns.length) return false;
  if (key.some(({ column, expression }, at) => column !== columns[at] || expression !== undefined))
    return false;
  return partitions.every(({ bound }) => {
    if (layout.type !== "hash") return true;
    const read = readBound(bound);
    return read.kind === "hash" && read.modulus === layout.modulus;
  });
}
