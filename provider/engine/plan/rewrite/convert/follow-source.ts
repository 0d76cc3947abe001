import type { Constraint, Index, Shape } from "../../../model/snapshot/shape";
import { identifier, literal, qualified } from "../../../model/sql/quote";
import { job, type Step, type StepThatRuns } from "../../../model/step/step";
import { workersOf } from "../mechanism/rewrite-steps";
import type { ConversionContext } from "./conversion-context";
import {
  COPY_SUFFIX_LENGTH,
  createIndexCopySql,
  dropIndexSql,
  enforcementOf,
  type IndexCopy,
  indexCopyName,
  renameIndexSql,
} from "./index-copies";

// Gives the target of a conversion the source's indexes, and whatever a migration has changed since it was made.

/** After a swap that kept the original, the copies are that table's own indexes. */
export function sideOf({ target }: ConversionContext): "new" | "old" {
  return target?.shape?.indexes.some(({ name }) => name.endsWith("_old")) ? "old" : "new";
}

/** What the target has to lose before it takes further rows, and what it has to gain once it has them all. */
export function followSource(context: ConversionContext): { losses: Step[]; gains: Step[] } {
  const { targetName } = context;
  const { missing, renamed, unwanted } = changedIndexes(context);
  const sql = (constraints: boolean): string[] =>
    missing
      .filter(({ copy }) => (copy.constraint !== undefined) === constraints)
      .map(({ copy, name }) => createIndexCopySql(copy, name, targetName));
  const alter = (change: string): string => `ALTER TABLE ${qualified(targetName)} ${change}`;
  const checks = changedChecks(context);
  const headline = missing.length === 1 ? "build 1 index" : `build ${missing.length} indexes`;
  const present = (steps: readonly StepThatRuns<"job">[]): Step[] =>
    steps.filter(({ statements }) => statements.length > 0);
  return {
    losses: present([
      job("convert", "follow the table's migrations", [
        ...unwanted.map((index) => dropIndexSql(index, targetName)),
        ...renamed.map(({ from, to }) => renameIndexSql(targetName.schema, from, to)),
        ...checks.lost.map(({ name }) => alter(`DROP CONSTRAINT ${identifier(name)}`)),
        ...changedColumns(context),
      ]),
    ]),
    gains: present([
      job(
        "convert",
        "add the table's new checks",
        checks.gained.map(({ name, definition }) =>
          alter(`ADD CONSTRAINT ${identifier(name)} ${definition}`),
        ),
      ),
      job("convert", "build the keys", sql(true), { headline }),
      job("convert", "build the indexes", sql(false), {
        headline,
        workers: workersOf({ spec: context.spec ?? context.record?.spec }),
      }),
    ]),
  };
}

/** A copy that is only renamed stays, since that of a kept original may be narrower than the table's. */
function changedIndexes(context: ConversionContext): {
  missing: { copy: IndexCopy; name: string }[];
  renamed: { from: string; to: string }[];
  unwanted: Index[];
} {
  const { indexCopies, shape, target } = context;
  const other = target?.shape ?? { ...shape, indexes: [] };
  const wanted = indexCopies.map((copy) => ({
    copy,
    name: indexCopyName(copy.source, sideOf(context)),
  }));
  const unused = new Set(
    other.indexes.filter(({ name }) => !name.startsWith("pgpartition_locator_")),
  );
  const matched = wanted.map(({ copy, name }) => {
    const isStandIn = (each: Index): boolean =>
      each.name.endsWith(name.slice(-COPY_SUFFIX_LENGTH)) &&
      !wanted.some((any) => any.name === each.name);
    const alike = [...unused].filter(
      (each) => enforcementOf(each, other) === enforcementOf(copy.source, shape),
    );
    const found = alike.find((each) => each.name === name) ?? alike.find(isStandIn);
    if (found) unused.delete(found);
    return { copy, name, found };
  });
  return {
    missing: matched.filter(({ found }) => !found),
    renamed: matched.flatMap(({ found, name }) =>
      found && found.name !== name ? { from: found.name, to: name } : [],
    ),
    unwanted: [...unused],
  };
}

/** A check on a column of another type is printed otherwise, so it is always made again. */
function changedChecks({ shape, target }: ConversionContext): {
  lost: Constraint[];
  gained: Constraint[];
} {
  const only = (one: Shape, other: Shape): Constraint[] =>
    one.constraints.filter(
      ({ kind, name, definition }) =>
        kind === "check" &&
        !name.startsWith("pgpartition_") &&
        !other.constraints.some((each) => each.name === name && each.definition === definition),
    );
  return target?.shape
    ? { lost: only(target.shape, shape), gained: only(shape, target.shape) }
    : { lost: [], gained: [] };
}

function changedColumns({ shape, target, targetName }: ConversionContext): string[] {
  const table = qualified(targetName);
  return shape.columns.flatMap((column) => {
    const copy = target?.shape?.columns.find(({ name }) => name === column.name);
    const name = identifier(column.name);
    const newDefault = column.default ? `SET DEFAULT ${column.default}` : "DROP DEFAULT";
    return [
      copy?.identity && !column.identity && `ALTER TABLE ${table} ALTER ${name} DROP IDENTITY`,
      copy &&
        copy.default !== column.default &&
        copy.generated === undefined &&
        `ALTER TABLE ${table} ALTER ${name} ${newDefault}`,
      copy &&
        copy.comment !== column.comment &&
        `COMMENT ON COLUMN ${table}.${name} IS ${literal(column.comment)}`,
    ].filter((statement) => typeof statement === "string");
  });
}
