import type { Encoding } from "../../model/keys/encoding";
import { ascending, type KeyRange } from "../../model/keys/key-range";
import { keyKind, parseBound, type PartitionKey, prepareBounds } from "../../model/keys/key-type";
import type { Branch, Partition, Partitioning, Relation } from "../../model/snapshot/relation";
import type { Snapshot } from "../../model/snapshot/snapshot";
import type { ExpiredPartition, LevelRecord, TableRecord } from "../../model/snapshot/table-record";
import {
  isRolling,
  keyColumnsOf,
  type Layout,
  levelsOf,
  type RollingLayout,
} from "../../model/spec/layout-spec";
import type { Timeouts } from "../../model/spec/table-spec";
import type { QualifiedName } from "../../model/sql/quote";
import type { Step } from "../../model/step/step";
import { keyTypeIn } from "./keys";
import { timeoutsOf } from "./lock-budget";
import { fitsLayout } from "./partitions";

/** A table that exists, or is about to, and what is declared about it. */
export interface Tree extends Snapshot {
  readonly relation: Relation;
  readonly timeouts: Timeouts;
  /** The declared layout of each depth. */
  readonly layouts: readonly Layout[];
  readonly encodings: ReadonlyMap<string, Encoding>;
  /** For a table that is being made to take the place of `table`. */
  readonly replacement?: { readonly name: QualifiedName; readonly highestKey?: bigint };
}

/** The table itself, or one of its partitions that has partitions below it. */
export interface Level extends Tree {
  /** What its partitions are attached to. `table` is always the one at the top. */
  readonly parent: QualifiedName;
  readonly branch: Branch;
  readonly partitioning: Partitioning;
  /** The levels above, from the top, each with the partition of it that leads here. */
  readonly path: readonly { readonly level: Level; readonly via: Branch & Partial<KeyRange> }[];
  /** Absent when none is declared, or when this is history from another layout. */
  readonly layout?: Layout;
  readonly defaultPartition?: Partition;
  readonly state?: LevelRecord;
}

export type RangePartition = Partition & KeyRange;
export type ExpiredRange = ExpiredPartition & KeyRange;

/** A level that is cut into ranges of one time or integer column, bounds parsed. */
export interface RangeLevel extends Level {
  readonly layout?: RollingLayout;
  readonly key: PartitionKey;
  /** Ascending, including any whose detach is pending. */
  readonly ranges: readonly RangePartition[];
  readonly expired: readonly ExpiredRange[];
}

export function isRangeLevel(level: Level): level is RangeLevel {
  return "key" in level;
}

export function encodingsIn(
  layouts: readonly {
    readonly column?: string;
    readonly encoding?: Encoding;
    readonly type: string;
  }[],
): Map<string, Encoding> {
  return new Map(
    layouts.flatMap(({ column, encoding }) => (column && encoding ? [[column, encoding]] : [])),
  );
}

export function treeOf(
  snapshot: Snapshot,
  relation: Relation,
  layout: Layout | undefined,
  timeouts: Timeouts,
): Tree {
  const layouts = levelsOf(layout).map((each, depth) => followRenames(each, relation, depth));
  return {
    ...snapshot,
    relation,
    timeouts: timeoutsOf(relation, timeouts),
    layouts,
    encodings: encodingsIn(layouts),
  };
}

/** A migration may rename a key column. Maintenance must go on before the program says so. */
function followRenames(layout: Layout, relation: Relation, depth: number): Layout {
  const exists = (name: string): boolean => relation.columns.some(({ column }) => column === name);
  const declared = keyColumnsOf(layout);
  if (declared.length > 0 && declared.every(exists)) return layout;
  const key = branchesAt(relation, depth).findLast(({ partitioning }) => partitioning)?.partitioning
    ?.key;
  if (isRolling(layout) && layout.expression !== undefined) {
    const { column = "", expression } = key?.[0] ?? {};
    return expression === undefined ? layout : { ...layout, column, expression };
  }
  const columns = declared.map((name, at) => (exists(name) ? name : (key?.[at]?.column ?? name)));
  return "column" in layout ? { ...layout, column: columns[0] ?? "" } : { ...layout, columns };
}

function branchesAt(branch: Branch, depth: number): readonly Branch[] {
  return depth === 0 ? [branch] : branch.partitions.flatMap((each) => branchesAt(each, depth - 1));
}

export function levelAt(tree: Tree, branch: Branch, path: Level["path"] = []): Level | undefined {
  const { partitioning, partitions, oid } = branch;
  if (!partitioning) return undefined;
  const declared = path.every(({ level }) => level.layout) ? tree.layouts[path.length] : undefined;
  const layout = fitsLayout(branch, declared) ? declared : undefined;
  const {
    table,
    server,
    schema,
    record,
    otherTables,
    ask,
    relation,
    timeouts,
    layouts,
    encodings,
  } = tree;
  const level: Level = {
    ...{ table, server, schema, record, otherTables, ask, relation, timeouts, layouts, encodings },
    parent: path.length === 0 ? (tree.replacement?.name ?? table) : branch.name,
    replacement: tree.replacement,
    branch,
    partitioning,
    path,
    layout,
    defaultPartition: partitions.find(({ bound }) => bound === "DEFAULT"),
    state: record?.levels.find((each) => each.relation === oid),
  };
  return withRanges(level) ?? level;
}

function withRanges(level: Level): RangeLevel | undefined {
  const { partitioning, layout, branch, record, encodings } = level;
  const [{ column, expression, type: sqlType } = { type: "" }, ...others] = partitioning.key;
  const isList = partitioning.strategy === "list" && layout?.type === "integer";
  if ((partitioning.strategy !== "range" && !isList) || column === undefined || others.length > 0)
    return undefined;
  const found = keyTypeIn(
    level,
    sqlType,
    layout?.type === "time" ? layout.encoding : encodings.get(column),
  );
  if (!found || (layout && (!isRolling(layout) || layout.type !== keyKind(found))))
    return undefined;
  const type = isList ? "list" : found;
  prepareBounds(
    type,
    [],
    [
      ...branch.partitions,
      ...(record?.expired ?? []).filter(({ parent }) => parent === branch.oid),
    ].map(({ bound }) => bound),
  );
  const parsed = <Item extends { bound: string }>(item: Item): Item & KeyRange => ({
    ...item,
    ...parseBound(type, item.bound),
  });
  return {
    ...level,
    layout,
    key: { column, expression, type },
    ranges: ascending(branch.partitions.filter(({ bound }) => bound !== "DEFAULT").map(parsed)),
    expired: ascending(
      (record?.expired ?? []).filter(({ parent }) => parent === branch.oid).map(parsed),
    ),
  };
}

/** The same level with other partitions, for the steps that follow in the same plan. */
export function withPartitions<Kind extends Level>(
  level: Kind,
  partitions: readonly Partition[],
): Kind {
  return levelAt(level, { ...level.branch, partitions }, level.path) as Kind;
}

/** The same table under another record. */
export function withRecord(top: Level, record: TableRecord): Level {
  return levelAt({ ...top, record }, top.relation) ?? top;
}

export function levelsBelow(level: Level): Level[] {
  const { branch, defaultPartition } = level;
  const partitions = isRangeLevel(level)
    ? [...level.ranges, ...(defaultPartition ? [defaultPartition] : [])]
    : branch.partitions;
  return partitions.flatMap((via) =>
    via.partitioning && !via.detachPending
      ? (levelAt(level, via, [...level.path, { level, via }]) ?? [])
      : [],
  );
}

export function allLevels(level: Level): Level[] {
  return [level, ...levelsBelow(level).flatMap(allLevels)];
}

/** The keys that can reach a level, when one above is cut by the same column. */
export function keysReaching({ path, key }: RangeLevel): KeyRange | undefined {
  const { from, to } =
    path.findLast(({ level }) => isRangeLevel(level) && level.key.column === key.column)?.via ?? {};
  return from === undefined || to === undefined ? undefined : { from, to };
}

export function timeZoneOf({ layouts }: Tree): string {
  return layouts.find((layout) => layout.type === "time")?.timeZone ?? "UTC";
}

export const topOf = (level: Level): Level => level.path[0]?.level ?? level;

export function spanOf({ key }: RangeLevel, { from, to }: KeyRange): Step["range"] {
  return { from, to, type: key.type };
}
