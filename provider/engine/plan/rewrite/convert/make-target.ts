import type { KeyRange } from "../../../model/keys/key-range";
import { isIntegerKey } from "../../../model/keys/key-type";
import { counterpart } from "../../../model/snapshot/normalized-sql";
import type { Partition, Relation } from "../../../model/snapshot/relation";
import { isRolling, type Layout, type RollingLayout } from "../../../model/spec/layout-spec";
import { identifier, qualified } from "../../../model/sql/quote";
import { realType } from "../../../model/sql/serial-types";
import { sqlOf, type Step } from "../../../model/step/step";
import { startAt } from "../../layout/build-partition";
import { assertKeysFit } from "../../layout/check-layout";
import { Namer } from "../../layout/namer";
import { planLayout } from "../../layout/plan-layout";
import { inheritSql, storageSql } from "../../rules/inheritance";
import { cellWidth } from "../../rules/waiting-rows";
import { rewriteReason } from "../../shape/plan-columns";
import { throughGate } from "../../steps/gate";
import { columnSql, partitionBySql } from "../../steps/shape-sql";
import { type HasColumns, partitioningOf, partitionKeyOf } from "../../tree/keys";
import { levelAt, treeOf } from "../../tree/level";
import { densestSpan } from "../cuts/densest-span";
import { type ConversionContext, nameBeside } from "./conversion-context";
import { retyped } from "./obstacles";

const COPIED = "INCLUDING ALL EXCLUDING INDEXES EXCLUDING IDENTITY EXCLUDING STATISTICS";

const LONGEST_EMPTY_RUN = 400n;

/** The table that will take the source's place, with the declared types, and no indexes yet. */
export function createTargetSql(context: ConversionContext): string[] {
  const { table, targetName, spec, shape, normalized, indexCopies, relation } = context;
  const rewritten = (spec?.shape?.columns ?? []).filter(
    (column) => normalized && rewriteReason({ actual: shape, normalized }, column),
  );
  const regenerated = rewritten.filter((column) => column.generated !== undefined);
  const changes = [
    ...regenerated
      .flatMap((column) => counterpart(column, shape) ?? [])
      .map(({ name }) => `DROP ${identifier(name)}`),
    ...retyped(context)
      .filter(({ generated }) => generated === undefined)
      .map(
        ({ name, newType }) =>
          `ALTER ${identifier(name)} TYPE ${realType(newType)} USING CAST(${identifier(name)} AS ${realType(newType)})`,
      ),
  ];
  // The type of a partition key cannot be altered, so that is done on a plain table first.
  const plainName = changes.length > 0 ? nameBeside(context, "mould") : undefined;
  const plain = plainName && qualified(plainName);
  const primary = indexCopies.find(({ constraint }) => constraint?.startsWith("PRIMARY KEY"));
  const tablespace = relation.tablespace ? ` TABLESPACE ${identifier(relation.tablespace)}` : "";
  return [
    ...(plain
      ? [
          `CREATE TABLE ${plain} (LIKE ${qualified(table)} ${COPIED})`,
          `ALTER TABLE ${plain} ${changes.join(", ")}`,
        ]
      : []),
    `CREATE TABLE ${qualified(targetName)} (LIKE ${plain ?? qualified(table)} ${COPIED})${spec ? ` ${partitionBySql(spec.layout)}` : plainStorage(context)}${tablespace}`,
    ...(plainName ? [throughGate(plainName, "empty")] : []),
    ...[
      ...rewritten
        .filter((column) => regenerated.includes(column) || !counterpart(column, shape))
        .map((column) => `ADD ${columnSql(column)}`),
      ...(primary?.added ?? []).map((column) => `ALTER ${identifier(column)} SET NOT NULL`),
      ...shape.constraints
        .filter(({ name }) => name.startsWith("pgpartition_"))
        .map(({ name }) => `DROP CONSTRAINT ${identifier(name)}`),
    ].map((change) => `ALTER TABLE ${qualified(targetName)} ${change}`),
    inheritSql(targetName, table),
  ];
}

/** The parameters that the table had when it was last a plain one, or else those of its partitions. */
function plainStorage({ record }: ConversionContext): string {
  const earlier = record?.plainForm?.storage.map(
    (option) => option.split(/=(.*)/s).slice(0, 2) as [string, string],
  );
  const storage = storageSql({
    ...record?.spec?.template.storage,
    ...Object.fromEntries(earlier ?? []),
  });
  return storage && ` WITH (${storage})`;
}

function targetToBe(context: ConversionContext, layout: Layout): Relation {
  const { relation, targetName, normalized } = context;
  const changed = retyped(context);
  const columns = relation.columns.map((each) => {
    const type = changed.find(({ name }) => name === each.column)?.newType;
    return type ? { column: each.column, type: normalized?.baseType(type) ?? type } : each;
  });
  return {
    ...relation,
    oid: 0,
    name: targetName,
    columns,
    partitioning: partitioningOf({ ...context, relation: { columns } }, layout),
    partitions: [],
    ownChecks: [],
  };
}

/**
 * The target's partitions, by the planner that every table has. Nothing uses the target yet, so no
 * lock budget applies. `from` places the first partition: at a key, or where the source's rows begin.
 * `members` are the tables that the swap will attach.
 */
export function layOutTarget(
  context: ConversionContext,
  from?: bigint | "the rows",
  members: readonly Partition[] = [],
): Step[] {
  const { spec, targetName, timeouts } = context;
  if (!spec) return [];
  const found = context.target ?? targetToBe(context, spec.layout);
  const relation = {
    ...found,
    partitions: [...found.partitions, ...members],
    references: [],
    referencedBy: [],
    identityIsIndex: false,
  };
  const tree = treeOf(context, relation, spec.layout, { ...timeouts, lockTimeoutMs: Infinity });
  assertKeysFit(tree);
  const [first] = tree.layouts.filter(isRolling);
  const span = first && from === "the rows" ? sampledSpan(context, tree, first) : undefined;
  const start =
    first && (typeof from === "bigint" ? from : first.start === undefined ? span?.from : undefined);
  const layouts = tree.layouts.map((layout) =>
    start !== undefined && isRolling(layout) && layout.column === first?.column
      ? { ...layout, start: startAt(start, layout, tree) }
      : layout,
  );
  const top = levelAt(
    {
      ...tree,
      layouts,
      replacement: {
        name: targetName,
        highestKey: first?.type === "integer" && span ? span.to - 1n : undefined,
      },
    },
    relation,
  );
  if (!top) return [];
  const factory = { spec: { ...spec, defaultPartition: true }, namer: new Namer(spec) };
  const { steps, obstacles } = planLayout(factory, top, {
    fixedLevels: true,
    relayout: false,
  }).work;
  if (obstacles[0]) throw obstacles[0];
  return steps.map((each) => ({
    ...each,
    preparation: sqlOf(each),
    statements: [],
    locks: [],
    subject: undefined,
    onSchedule: false,
    readsRows: false,
  }));
}

/** Rows that this misses land in the default partition, and get their own before the swap. */
function sampledSpan(
  context: ConversionContext,
  target: HasColumns,
  layout: RollingLayout,
): KeyRange | undefined {
  const [key, wanted] = [partitionKeyOf(context, layout), partitionKeyOf(target, layout)];
  if (!key || !wanted || isIntegerKey(key.type) !== isIntegerKey(wanted.type)) return undefined;
  const width = cellWidth({ layout, key, ranges: [] });
  return densestSpan(context, context.relation, key, { width, longestGap: LONGEST_EMPTY_RUN });
}
