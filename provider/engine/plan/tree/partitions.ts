import { readBound } from "../../model/keys/bound";
import type { Branch, Partition, Relation } from "../../model/snapshot/relation";
import { keyColumnsOf, type Layout, strategyOf } from "../../model/spec/layout-spec";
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

export function partitioningOf(
  { relation }: { relation: Pick<Relation, "columns"> },
  layout: Layout,
): Branch["partitioning"] {
  return {
    strategy: strategyOf(layout),
    key: keyColumnsOf(layout).map(
      (name) =>
        relation.columns.find(({ column }) => column === name) ?? { column: name, type: "" },
    ),
  };
}

export function fitsLayout(
  { partitioning, partitions }: Branch,
  layout: Layout | undefined,
): boolean {
  if (!layout || !partitioning) return !layout && !partitioning;
  const columns = keyColumnsOf(layout);
  const { strategy, key } = partitioning;
  if (strategy !== strategyOf(layout) || key.length !== columns.length) return false;
  if (key.some(({ column }, at) => column !== columns[at])) return false;
  return partitions.every(({ bound }) => {
    if (layout.type !== "hash") return true;
    const read = readBound(bound);
    return read.kind === "hash" && read.modulus === layout.modulus;
  });
}
