import { highestKeysIn, rowsWhere, sampledRowsWhere } from "../../inspect/questions/row-questions";
import { heapBytes, totalBytes } from "../../inspect/questions/storage-questions";
import { familyOf } from "../../inspect/sql/relations";
import { anyBound, boundPredicate } from "../../model/keys/bound";
import { cellsBack } from "../../model/keys/grid";
import { keyAtInstant } from "../../model/keys/key-clock";
import { gapsIn, highest, isFiniteKey, MINVALUE } from "../../model/keys/key-range";
import { formatBound, isIntegerKey, keyKind } from "../../model/keys/key-type";
import type { Branch } from "../../model/snapshot/relation";
import type { Snapshot } from "../../model/snapshot/snapshot";
import {
  declaredPartitions,
  isRolling,
  layoutGrid,
  type RollingLayout,
} from "../../model/spec/layout-spec";
import type { Policy } from "../../model/spec/policy-spec";
import type { TableSpec } from "../../model/spec/table-spec";
import type { Step } from "../../model/step/step";
import { ageCutoff, countCutoff, holdsOf, keepUnder } from "../rules/expiry";
import { highestTrustedKey } from "../rules/highest-keys";
import { forecastStep } from "../steps/forecast-step";
import { partitioningOf, partitionKeyOf } from "../tree/keys";
import { timeZoneOf, type Tree, treeOf } from "../tree/level";

// Rows that expire once they are in partitions that they are not in yet: after a conversion, or
// when their list value moves. They can only be counted by their keys.

// A preview must not read terabytes: past this, a sample stands in for a count.
const COUNTING_ALLOWANCE_BYTES = 256 * 2 ** 20;

/** A way down through the declared levels. */
interface Route {
  readonly conditions: readonly string[];
  /** Nearest first. */
  readonly labels: readonly string[];
  /** The partition that it leads to, if that exists. */
  readonly home?: Branch;
  readonly moves: boolean;
}

/** Steps that do nothing but show those rows. With `converted`, every row gets a new partition. */
export function forecastRows(
  snapshot: Snapshot,
  coming: TableSpec,
  policy: Policy,
  converted: boolean,
): Step[] {
  const { relation, server, table, ask } = snapshot;
  if (!relation) return [];
  const tree = treeOf(snapshot, relation, coming.layout, coming);
  const start = {
    conditions: [],
    labels: [],
    home: converted ? undefined : relation,
    moves: converted,
  };
  const predicates = expiring(tree, policy, 0, start);
  const oversize =
    converted && (ask(totalBytes(relation.oid)) ?? 0) > (policy.maxBytes ?? Infinity);
  const countable = !oversize && predicates.every((each) => each !== undefined);
  if (countable && predicates.length === 0) return [];
  const rows = countable ? countRows(tree, anyBound(relation, predicates)) : undefined;
  if (rows === 0) return [];

  const summary = "expire the rows that the new layout puts past retention";
  return [forecastStep(summary, { table, rows, byKey: true }, policy, server.now)];
}

function countRows({ relation, ask }: Tree, predicate: string): number | undefined {
  const bytes = ask(heapBytes(relation.oid));
  if (bytes === undefined) return undefined;
  if (bytes <= COUNTING_ALLOWANCE_BYTES) return ask(rowsWhere(relation.name, predicate));
  return ask(sampledRowsWhere(relation.name, predicate, (100 * COUNTING_ALLOWANCE_BYTES) / bytes));
}

/** A condition for each route. It is absent where the keys cannot be read as they are today. */
function expiring(tree: Tree, policy: Policy, depth: number, route: Route): (string | undefined)[] {
  const layout = tree.layouts[depth];
  if (!layout) return [];
  if (isRolling(layout) && layout.type === (policy.keep?.type ?? layout.type)) {
    if (!route.moves) return [];
    const past = pastRetention(tree, policy, layout, route.labels);
    const elsewhere = route.home ? [`tableoid NOT IN ${familyOf(route.home.oid)}`] : [];
    return (
      past?.map((range) => [...route.conditions, ...elsewhere, range].join(" AND ")) ?? [undefined]
    );
  }
  if (isRolling(layout) || layout.type === "hash") return expiring(tree, policy, depth + 1, route);

  const keys = (route.home?.partitioning ?? partitioningOf(tree, layout))?.key ?? [];
  const declared = declaredPartitions(layout).map(({ name, bound }) => ({
    bound,
    condition: `(${boundPredicate(keys, bound)})`,
    labels: layout.type === "list" ? [name] : [],
  }));
  const rest = {
    bound: "DEFAULT",
    condition: declared.map(({ condition }) => `NOT ${condition}`).join(" AND ") || "true",
    labels: [],
  };
  return [...declared, rest].flatMap(({ bound, condition, labels }) => {
    const home = route.home?.partitions.find((each) => each.bound === bound);
    return expiring(tree, policy, depth + 1, {
      conditions: [...route.conditions, condition],
      labels: [...labels, ...(home ? [home.name.name] : []), ...route.labels],
      home,
      moves: true,
    });
  });
}

/** A condition for each run of keys whose whole partition lies behind the cutoff, and in no hold. */
function pastRetention(
  tree: Tree,
  policy: Policy,
  layout: RollingLayout,
  labels: readonly string[],
): string[] | undefined {
  const { column } = layout;
  const key = partitionKeyOf(tree, layout);
  if (!key || keyKind(key.type) !== layout.type) return undefined;
  const { type } = key;
  const grids = tree.layouts
    .filter(isRolling)
    .filter((each) => each.column === column)
    .map((each) => layoutGrid(each, type));
  const [outer, inner] = [grids[0], grids.at(-1)];
  const keys = isIntegerKey(type) ? tree.ask(highestKeysIn([tree.relation.name], key)) : [];
  if (!outer || !inner || !keys) return undefined;

  const keep = keepUnder(policy, labels);
  const newest = isIntegerKey(type)
    ? highestTrustedKey(keys.toReversed(), outer.cellAt(0n).to)
    : keyAtInstant(tree.server.now, type, timeZoneOf(tree));
  if (newest === undefined) return [];
  const { keepPartitions: count } = policy;
  const cutoff = highest(
    MINVALUE,
    keep && ageCutoff(tree, type, keep, newest),
    count === undefined ? undefined : countCutoff(cellsBack(outer, newest, count), count, newest),
  );
  if (cutoff === MINVALUE) return [];

  const holds = holdsOf(tree, type, policy).map(({ from, to }) => ({
    from: isFiniteKey(from) ? inner.cellAt(from).from : from,
    to: isFiniteKey(to) ? inner.cellAt(to - 1n).to : to,
  }));
  const ranges = gapsIn({ from: MINVALUE, to: inner.cellAt(cutoff).from }, holds);
  return ranges.map((range) => boundPredicate([key], formatBound(type, range)));
}
