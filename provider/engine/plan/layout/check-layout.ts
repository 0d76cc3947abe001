import { sortsLikeUlids } from "../../inspect/questions/key-questions";
import { PgPartitionError } from "../../model/error";
import { readBound } from "../../model/keys/bound";
import { formatDuration } from "../../model/keys/duration";
import { builtInCodec, isBuiltIn } from "../../model/keys/encoding";
import { timeGrid } from "../../model/keys/grid";
import { codecOf, keyKind, type KeyType } from "../../model/keys/key-type";
import { didYouMean } from "../../model/near-match";
import type { Branch } from "../../model/snapshot/relation";
import {
  expressionOf,
  isRolling,
  keyColumnsOf,
  keyListOf,
  type Layout,
  levelsOf,
  originOf,
  pathOf,
  type RollingLayout,
  strategyOf,
  type TimeLayout,
} from "../../model/spec/layout-spec";
import { qualified } from "../../model/sql/quote";
import { isSameSql } from "../../model/sql/same-sql";
import { type HasColumns, keyColumnOf, partitionKeyOf } from "../tree/keys";
import { allLevels, type Level, type Tree } from "../tree/level";
import { fitsLayout } from "../tree/partitions";

const CONVERT = `That cannot be changed in place, and a table is never replaced. Change it back, or add convert: { method: "copy" } to have the rows copied online.`;

/** What a layout fixes for good: strategy, key and modulus. */
function describeStructure(layout: Layout | undefined): string {
  if (!layout) return "not partitioned";
  const modulus = layout.type === "hash" ? ` with modulus ${layout.modulus}` : "";
  return `partitioned by ${strategyOf(layout)} (${keyListOf(layout)})${modulus}`;
}

function describeBranch({ partitioning, partitions }: Branch): string {
  if (!partitioning) return "not partitioned";
  const moduli = partitions
    .map(({ bound }) => readBound(bound))
    .flatMap((bound) => (bound.kind === "hash" ? bound.modulus : []));
  const modulus = moduli.length > 0 ? ` with modulus ${[...new Set(moduli)].join(" and ")}` : "";
  const columns = partitioning.key.map(
    ({ column, expression }) => expression ?? column ?? "an expression",
  );
  return `partitioned by ${partitioning.strategy} (${columns.join(", ")})${modulus}`;
}

/** Why the table's partitions cannot take on the declared layout in place, if so. */
export function structureConflict(
  top: Level,
  declared: readonly Layout[] = [],
): string | undefined {
  const conflict = (branch: Branch, depth: number): string =>
    `${pathOf(depth).join(".")}: ${qualified(branch.name)} is ${describeBranch(branch)}, and is declared ${describeStructure(top.layouts[depth])}.`;
  if (!top.layout) return conflict(top.branch, 0);
  for (const { layout, branch, path } of allLevels(top)) {
    const below = top.layouts[path.length + 1];
    // Below a time or integer level, partitions of another shape are history.
    if (!layout || !below || [layout, ...path.map(({ level }) => level.layout)].some(isRolling))
      continue;
    const misfit = branch.partitions.find(
      (each) => each.bound !== "DEFAULT" && !fitsLayout(each, below),
    );
    if (misfit) return conflict(misfit, path.length + 1);
  }
  const previous = levelsOf(top.record?.spec?.layout);
  for (const [depth, sql] of declared.map(expressionOf).entries()) {
    const actual = expressionOf(top.layouts[depth]);
    if (sql && actual && sql !== expressionOf(previous[depth]) && !isSameSql(sql, actual))
      return `${pathOf(depth).join(".")}.expression: the table is partitioned by ${actual}. If that is what you mean, write it so.`;
  }
  const exists = (name: string): boolean =>
    top.relation.columns.some(({ column }) => column === name);
  for (const [depth, layout] of top.layouts.entries()) {
    const old = previous[depth];
    if (
      !old ||
      (expressionOf(old) !== undefined && expressionOf(layout) !== undefined) ||
      !keyColumnsOf(old).every(exists) ||
      describeStructure(old) === describeStructure(layout)
    )
      continue;
    const stillThere = allLevels(top).some(
      ({ path, branch }) => path.length === depth && fitsLayout(branch, old),
    );
    if (stillThere) {
      return `${pathOf(depth).join(".")}: it was ${describeStructure(old)}, and is now declared ${describeStructure(layout)}.`;
    }
  }
  return undefined;
}

export function assertStructureKept(top: Level, declared?: readonly Layout[]): void {
  const conflict = structureConflict(top, declared);
  if (conflict) throw new PgPartitionError("refused", `${conflict} ${CONVERT}`);
}

/** Each key column must exist, and have a type that its layout can cut. */
export function assertKeysFit(tree: HasColumns & Pick<Tree, "layouts">): void {
  const { layouts, relation, table } = tree;
  const names = relation.columns.map(({ column }) => column);
  for (const [depth, layout] of layouts.entries()) {
    const refuse = (field: string, message: string): never => {
      throw new PgPartitionError("invalid", `${pathOf(depth).join(".")}.${field}: ${message}`);
    };
    for (const name of keyColumnsOf(layout).filter((each) => !names.includes(each)))
      refuse(
        "column",
        `${qualified(table)} has no column "${name}".${didYouMean(name, names) || ` Its columns are ${names.join(", ")}.`}`,
      );
    const problem = isRolling(layout) ? typeProblem(tree, layout) : undefined;
    if (problem) refuse(...problem);
  }
}

function typeProblem(
  tree: HasColumns,
  layout: RollingLayout,
): [field: string, message: string] | undefined {
  const { type: sqlType, collation } = keyColumnOf(tree, layout);
  const has = `"${layout.column}" has the type ${sqlType}`;
  const encoding = layout.type === "time" ? layout.encoding : undefined;
  const type = partitionKeyOf(tree, layout)?.type;
  if (encoding && isBuiltIn(encoding) && !type) {
    const [usual] = builtInCodec(encoding).columnTypes ?? [];
    return ["encoding", `${has}. "${encoding.replace(/:.*/, "")}" needs a ${usual ?? ""} column.`];
  }
  if (!type) {
    const suitable =
      layout.type === "time"
        ? "date, timestamp or timestamptz column, or an encoding"
        : "smallint, integer, bigint or numeric column";
    return [
      layout.expression ? "expression" : "column",
      `${has}. The layout "${layout.type}" needs a ${suitable}.`,
    ];
  }
  if (layout.type !== keyKind(type)) {
    const otherwise = layout.type === "time" ? ", or an encoding if it holds a time" : "";
    return ["type", `${has}, which needs the layout "${keyKind(type)}"${otherwise}.`];
  }
  if (type === "ulid" && tree.ask(sortsLikeUlids(collation)) === false)
    return [
      "encoding",
      `the collation of "${layout.column}" does not sort ULIDs by their time. Give the column COLLATE "C".`,
    ];
  return layout.type === "time" ? widthProblem(layout, type) : undefined;
}

/** A key that counts days or months cannot be cut within one. */
function widthProblem(
  layout: TimeLayout,
  type: KeyType,
): [field: string, message: string] | undefined {
  const unit = type === "date" ? "days" : codecOf(type)?.spells;
  if (!unit) return undefined;
  const narrowest = layout.targetSize?.intervals[0] ?? layout.interval;
  const what = `"${layout.column}" is a ${unit === "days" ? "date" : "month"}`;
  if (narrowest.milliseconds > 0 || (unit === "months" && narrowest.days > 0))
    return [
      "interval",
      `${what}, which cannot be cut into ${formatDuration(narrowest)}. Use whole ${unit}, or a timestamp column.`,
    ];
  const origin = originOf(layout);
  const units = timeGrid(
    { months: Number(unit === "months"), days: Number(unit === "days"), milliseconds: 0 },
    "UTC",
  );
  return origin !== undefined && units.cellAt(origin).from !== origin
    ? ["origin", `${what}, so no bound can lie within one. Give the start of one.`]
    : undefined;
}

/** With `columns`, the spec has made sure of this. */
export function assertUniqueKeysFit({ layouts, relation, table }: Tree): void {
  const keys = layouts.flatMap(keyColumnsOf);
  for (const index of relation.shape?.indexes.filter(({ unique }) => unique) ?? []) {
    const missing = keys.find((key) => !index.keys.some(({ column }) => column === key));
    if (missing === undefined) continue;
    throw new PgPartitionError(
      "invalid",
      `partitionBy: the unique index ${index.name} of ${qualified(table)} does not include "${missing}", and PostgreSQL checks uniqueness one partition at a time. Add that column to it with a migration first.`,
    );
  }
}
