import { PgPartitionError } from "../../model/error";
import { counterpart, type NormalizedSql } from "../../model/snapshot/normalized-sql";
import type { Shape } from "../../model/snapshot/shape";
import type { TableRecord } from "../../model/snapshot/table-record";
import type { ShapeSpec } from "../../model/spec/shape-spec";
import type { TableSpec } from "../../model/spec/table-spec";
import { OUR_INDEX } from "../../model/spec/template-spec";
import { qualified } from "../../model/sql/quote";
import type { Step } from "../../model/step/step";
import { beyondBudget } from "../rules/pause";
import type { Tree } from "../tree/level";
import { dropConstraint, planChecks } from "./plan-checks";
import { planColumnDrops, planColumns } from "./plan-columns";
import { planForeignKeys } from "./plan-foreign-keys";
import { dropIndex, planIndexes, planPrimaryKey } from "./plan-indexes";
import type { ShapeChange } from "./shape-change";

export interface ShapePlan {
  readonly steps: readonly Step[];
  /** What was there at adoption and is still not declared, each as its kind and name. */
  readonly undeclared: readonly string[];
  readonly warnings: readonly string[];
}

/** Brings an existing table to its declared shape. What is new comes before what goes. */
export function planShape(
  spec: TableSpec,
  declared: ShapeSpec,
  tree: Tree,
  actual: Shape,
  normalized: NormalizedSql,
): ShapePlan {
  const extras = notDeclared(declared, actual);
  const { record } = tree;
  const undeclared = undeclaredIn(declared, actual, record);
  const change: ShapeChange = {
    ...tree,
    declared,
    actual,
    normalized,
    allowDataLoss: spec.allowDataLoss,
    mayDrop: (kind, name) => !undeclared.includes(`${kind} ${name}`),
    newName: (name) =>
      declared.columns.find((column) => counterpart(column, actual)?.name === name)?.name ?? name,
  };
  const indexes = planIndexes(change);
  const unwanted = (kind: "index" | "constraint", name: string): boolean =>
    extras.includes(`${kind} ${name}`) && change.mayDrop(kind, name);
  const steps = [
    ...planColumns(change),
    ...planChecks(change),
    ...planPrimaryKey(change),
    ...indexes.steps,
    ...planForeignKeys(change),
    ...actual.constraints
      .filter(({ name }) => unwanted("constraint", name))
      .map((each) => dropConstraint(change, each)),
    ...actual.indexes
      .filter(({ name }) => unwanted("index", name) && !indexes.kept.includes(name))
      .map((each) => dropIndex(change, each)),
    ...planColumnDrops(change),
  ];
  for (const { summary, pauseMs } of steps) {
    const excess = beyondBudget(pauseMs, tree.timeouts);
    if (excess)
      throw new PgPartitionError("refused", `To ${summary} on ${qualified(tree.table)} ${excess}`);
  }
  const adopting = !record?.spec?.shape && undeclared.length > 0;
  return {
    steps,
    undeclared,
    warnings: adopting
      ? [
          `${qualified(tree.table)} has more than is declared, which is left as it is: ${undeclared.join(", ")}.`,
        ]
      : [],
  };
}

export function undeclaredIn(
  declared: ShapeSpec,
  actual: Shape,
  record: TableRecord | undefined,
): string[] {
  const ours = new RegExp(`^constraint pgpartition_|${OUR_INDEX}`);
  return notDeclared(declared, actual).filter((each) =>
    record?.spec?.shape ? record.undeclared.includes(each) : !ours.test(each),
  );
}

function notDeclared(declared: ShapeSpec, actual: Shape): string[] {
  const names = [...declared.indexes, ...declared.checks, ...declared.foreignKeys].map(
    ({ name }) => name,
  );
  return [
    ...actual.columns
      .filter((found) => !declared.columns.some((column) => counterpart(column, actual) === found))
      .map(({ name }) => `column ${name}`),
    ...actual.indexes
      .filter(({ name, constraint }) => !constraint && !names.includes(name))
      .map(({ name }) => `index ${name}`),
    ...actual.constraints
      .filter(({ name, kind }) =>
        kind === "primary key" ? !declared.primaryKey : !names.includes(name),
      )
      .map(({ name }) => `constraint ${name}`),
  ];
}
