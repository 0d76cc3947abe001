import { PgPartitionError } from "../../model/error";
import { readBound } from "../../model/keys/bound";
import { formatDuration } from "../../model/keys/duration";
import { CODECS } from "../../model/keys/encoding";
import { keyKind, keyTypeOf } from "../../model/keys/key-type";
import { didYouMean } from "../../model/near-match";
import type { Branch } from "../../model/snapshot/relation";
import {
  isRolling,
  keyColumnsOf,
  type Layout,
  levelsOf,
  pathOf,
  type RollingLayout,
  strategyOf,
} from "../../model/spec/layout-spec";
import { identifierList, qualified } from "../../model/sql/quote";
import { allLevels, type Level, type Tree } from "../tree/level";
import { fitsLayout } from "../tree/partitions";

const CONVERT = `That cannot be changed in place, and a table is never replaced. Change it back, or add convert: { method: "copy" } to have the rows copied online.`;

/** What a layout fixes for good: strategy, key and modulus. */
function describeStructure(layout: Layout | undefined): string {
  if (!layout) return "not partitioned";
  const modulus = layout.type === "hash" ? ` with modulus ${layout.modulus}` : "";
  return `partitioned by ${strategyOf(layout)} (${identifierList(keyColumnsOf(layout))})${modulus}`;
}

function describeBranch({ partitioning, partitions }: Branch): string {
  if (!partitioning) return "not partitioned";
  const moduli = partitions
    .map(({ bound }) => readBound(bound))
    .flatMap((bound) => (bound.kind === "hash" ? bound.modulus : []));
  const modulus = moduli.length > 0 ? ` with modulus ${[...new Set(moduli)].join(" and ")}` : "";
  const columns = partitioning.key.map(({ column }) => column ?? "an expression");
  return `partitioned by ${partitioning.strategy} (${columns.join(", ")})${modulus}`;
}

/** Why the table's partitions cannot take on the declared layout in place, if so. */
export function structureConflict(top: Level): string | undefined {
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
  const exists = (name: string): boolean =>
    top.relation.columns.some(({ column }) => column === name);
  for (const [depth, layout] of top.layouts.entries()) {
    const old = previous[depth];
    if (
      !old ||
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

export function assertStructureKept(top: Level): void {
  const conflict = structureConflict(top);
  if (conflict) throw new PgPartitionError("refused", `${conflict} ${CONVERT}`);
}

/** Each key column must exist, and have a type that its layout can cut. */
export function assertKeysFit({
  layouts,
  relation,
  table,
}: Pick<Tree, "layouts" | "relation" | "table">): void {
  const names = relation.columns.map(({ column }) => column);
  for (const [depth, layout] of layouts.entries()) {
    const refuse = (field: string, message: string): never => {
      throw new PgPartitionError("invalid", `${pathOf(depth).join(".")}.${field}: ${message}`);
    };
    for (const name of keyColumnsOf(layout)) {
      const type =
        relation.columns.find(({ column }) => column === name)?.type ??
        refuse(
          "column",
          `${qualified(table)} has no column "${name}".${didYouMean(name, names) || ` Its columns are ${names.join(", ")}.`}`,
        );
      const problem = isRolling(layout) ? typeProblem(layout, type) : undefined;
      if (problem) refuse(...problem);
    }
  }
}

function typeProblem(
  layout: RollingLayout,
  sqlType: string,
): [field: string, message: string] | undefined {
  const has = `"${layout.column}" has the type ${sqlType}`;
  const encoding = layout.type === "time" ? layout.encoding : undefined;
  const type = keyTypeOf(sqlType, encoding);
  if (encoding && !type) {
    return ["encoding", `${has}. "${encoding}" needs a ${CODECS[encoding].columnTypes[0]} column.`];
  }
  if (!type) {
    const suitable =
      layout.type === "time"
        ? "date, timestamp or timestamptz column, or an encoding"
        : "smallint, integer or bigint column";
    return ["column", `${has}. The layout "${layout.type}" needs a ${suitable}.`];
  }
  if (layout.type !== keyKind(type)) {
    const otherwise = layout.type === "time" ? ", or an encoding if it holds a time" : "";
    return ["type", `${has}, which needs the layout "${keyKind(type)}"${otherwise}.`];
  }
  const narrowest =
    layout.type === "time" ? (layout.targetSize?.intervals[0] ?? layout.interval) : undefined;
  return type === "date" && narrowest?.milliseconds
    ? [
        "interval",
        `"${layout.column}" is a date, which cannot be cut into ${formatDuration(narrowest)}. Use whole days, or a timestamp column.`,
      ]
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
