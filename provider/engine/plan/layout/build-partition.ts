import { toDate } from "../../model/keys/calendar";
import type { KeyRange } from "../../model/keys/key-range";
import { formatBound, holdsWallClock, prepareBounds } from "../../model/keys/key-type";
import { declaredPartitions, isRolling, type RollingLayout } from "../../model/spec/layout-spec";
import { MAX_NEW_PARTITIONS } from "../../model/spec/limits";
import type { Policy } from "../../model/spec/policy-spec";
import type { TableSpec } from "../../model/spec/table-spec";
import { qualified, type QualifiedName } from "../../model/sql/quote";
import type { TransactionStep } from "../../model/step/step";
import { dueRanges } from "../rules/due-ranges";
import { retentionOf } from "../rules/expiry";
import {
  inheritSql,
  likeParentSql,
  storageClauses,
  templateStatements,
} from "../rules/inheritance";
import { lookAhead } from "../rules/look-ahead";
import { partitionBySql } from "../steps/shape-sql";
import { type HasColumns, partitioningOf, partitionKeyOf } from "../tree/keys";
import { isRangeLevel, type Level, levelAt } from "../tree/level";
import { plannedPartition } from "../tree/partitions";
import type { Namer } from "./namer";

/** What every new partition of one plan is made from. */
export interface PartitionFactory {
  readonly spec: TableSpec;
  readonly policy?: Policy;
  readonly namer: Namer;
}

/** As much of it as building takes. */
type Blueprint = Omit<PartitionFactory, "spec"> & {
  readonly spec: Pick<TableSpec, "template" | "defaultPartition">;
};

export interface NewPartition extends Partial<KeyRange> {
  readonly name: QualifiedName;
  readonly bound: string;
  /** The name that it is declared under. */
  readonly label?: string;
}

/** Makes a partition and all those below it, ready to be attached. */
export function buildPartition(
  factory: Blueprint,
  level: Level,
  partition: NewPartition,
): Required<Pick<TransactionStep, "preparation" | "creates">> & {
  readonly labelled: readonly NewPartition[];
} {
  const { template } = factory.spec;
  const statements: string[] = [];
  const leaves: QualifiedName[] = [];
  const labelled: NewPartition[] = [];
  let tables = 0;

  const build = (above: Level, each: NewPartition, head: string): void => {
    const below = levelBelow(above, each);
    const clauses = [
      head,
      ...(below?.layout ? [partitionBySql(below.layout)] : []),
      ...storageClauses(template, level.relation, !below),
    ];
    statements.push(clauses.join(" "));
    tables += 1;
    if (!below) leaves.push(each.name);
    else if (each.label !== undefined && above.layout?.type === "list") labelled.push(each);
    for (const child of below && tables <= MAX_NEW_PARTITIONS
      ? firstPartitions(factory, below)
      : []) {
      if (below)
        build(
          below,
          child,
          `CREATE TABLE ${qualified(child.name)} PARTITION OF ${qualified(each.name)} ${child.bound}`,
        );
    }
  };
  build(level, partition, likeParentSql(partition.name, level.parent));
  return {
    preparation: [
      ...statements,
      inheritSql(partition.name, level.table),
      ...leaves.flatMap((leaf) => templateStatements(template, leaf)),
    ],
    creates: { schema: partition.name.schema, tables },
    labelled,
  };
}

/** The default partition of a time or integer level stays whole: its rows only pass through. */
function levelBelow(level: Level, { name, bound, from, to }: NewPartition): Level | undefined {
  const layout = level.layouts[level.path.length + 1];
  if (!layout || (bound === "DEFAULT" && isRolling(level.layout))) return undefined;
  const via = {
    ...plannedPartition(name, bound),
    partitioning: partitioningOf(level, layout),
    from,
    to,
  };
  return levelAt(level, via, [...level.path, { level, via }]);
}

function firstPartitions({ spec, policy, namer }: Blueprint, level: Level): NewPartition[] {
  const { layout } = level;
  const partitions: NewPartition[] = [];
  if (isRangeLevel(level) && level.layout) {
    const view = lookAhead(level, level.layout);
    const { behind, ahead } = dueRanges(level, view, retentionOf(level, policy));
    prepareBounds(level.key.type, [...behind, ...ahead], []);
    for (const range of [...behind, ...ahead]) {
      const name = namer.claim(level, view.grid.nameFields(range.from));
      partitions.push({ ...range, name, bound: formatBound(level.key.type, range) });
    }
  } else if (layout && !isRolling(layout)) {
    for (const { name, bound } of declaredPartitions(layout)) {
      partitions.push({ name: namer.claim(level, { suffix: name }), bound, label: name });
    }
  }
  if (spec.defaultPartition && layout?.type !== "hash") {
    partitions.push({ name: namer.claim(level, { suffix: "default" }), bound: "DEFAULT" });
  }
  return partitions;
}

export function startAt(key: bigint, layout: RollingLayout, source: HasColumns): string {
  if (layout.type === "integer") return String(key);
  const type = partitionKeyOf(source, layout)?.type;
  return toDate(key)
    .toISOString()
    .replace("Z", type && holdsWallClock(type) ? "" : "Z");
}
