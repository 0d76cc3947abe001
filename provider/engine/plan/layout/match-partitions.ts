import { PgPartitionError } from "../../model/error";
import type { Partition } from "../../model/snapshot/relation";
import {
  type DeclaredPartition,
  declaredPartitions,
  type FixedLayout,
  isRolling,
  levelsOf,
  pathOf,
} from "../../model/spec/layout-spec";
import type { Level } from "../tree/level";
import { type BoundOrder, boundOrder } from "./bound-order";

export interface Match extends DeclaredPartition {
  readonly existing?: Partition;
}

export interface Matching {
  /** Absent without a database, and so with no partitions to compare. */
  readonly order?: BoundOrder;
  readonly matches: readonly Match[];
  /** Not declared any more, but some of their keys are. */
  readonly absorbed: readonly Partition[];
  /** Declared at the last deployment, under `label`, and not now. Others are left alone. */
  readonly removed: readonly { readonly partition: Partition; readonly label: string }[];
}

/** Finds each declared partition by its keys, since an adopted one may have any name. */
export function matchPartitions(level: Level, layout: FixedLayout): Matching {
  const declared = declaredPartitions(layout);
  const earlier = levelsOf(level.record?.spec?.layout)[level.path.length];
  const previous =
    earlier?.type === layout.type && !isRolling(earlier) ? declaredPartitions(earlier) : [];
  const unmatched = new Set(level.branch.partitions.filter(({ bound }) => bound !== "DEFAULT"));
  const order = boundOrder(
    level,
    [...declared, ...previous, ...unmatched].map(({ bound }) => bound),
  );
  if (!order) return { matches: unmatched.size === 0 ? declared : [], absorbed: [], removed: [] };
  if (layout.type !== "hash") assertDisjoint(declared, order, level.path.length);

  const found = new Map<DeclaredPartition, Partition>();
  const tests: ((wanted: DeclaredPartition, bound: string) => boolean)[] = [
    (wanted, bound) => order.same(wanted.bound, bound),
    (wanted, bound) =>
      previous.some((old) => old.name === wanted.name && order.same(old.bound, bound)),
    (wanted, bound) => order.overlap(wanted.bound, bound),
  ];
  for (const test of tests) {
    for (const wanted of declared.filter((each) => !found.has(each))) {
      const partition = [...unmatched].find(({ bound }) => test(wanted, bound));
      if (partition && unmatched.delete(partition)) found.set(wanted, partition);
    }
  }
  const absorbed = [...unmatched].filter(({ bound }) =>
    declared.some((each) => order.overlap(each.bound, bound)),
  );
  return {
    order,
    matches: declared.map((each) => ({ ...each, existing: found.get(each) })),
    absorbed,
    removed: [...unmatched].flatMap((partition) => {
      const old = previous.find(({ bound }) => order.same(bound, partition.bound));
      return old && !absorbed.includes(partition) ? { partition, label: old.name } : [];
    }),
  };
}

function assertDisjoint(
  declared: readonly DeclaredPartition[],
  order: BoundOrder,
  depth: number,
): void {
  for (const [at, { name, bound }] of declared.entries()) {
    const rival = declared.find((other, index) => index < at && order.overlap(other.bound, bound));
    const problem = order.isEmpty(bound)
      ? `"${name}" ends before it begins. Make from lower than to.`
      : rival && `"${rival.name}" and "${name}" share keys. Give each key to one partition.`;
    if (problem)
      throw new PgPartitionError("invalid", `${pathOf(depth).join(".")}.partitions: ${problem}`);
  }
}
