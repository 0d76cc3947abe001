import { hasRowsWhere } from "../../../inspect/questions/row-questions";
import type { Column } from "../../../model/snapshot/shape";
import { keyColumnsOf, levelsOf } from "../../../model/spec/layout-spec";
import { identifier } from "../../../model/sql/quote";
import { descendants } from "../../tree/partitions";
import type { ConversionContext } from "./conversion-context";

// What the application's inserts meet once rows are routed by their key.

export function insertProblems(context: ConversionContext): string[] {
  const { table, dependents, ask } = context;
  const tidying = dependents.items.filter(
    ({ onInsert }) =>
      onInsert && !onInsert.isBefore && /delete\s+from\s+only\b/i.test(onInsert.text),
  );
  const copying = dependents.items.filter(
    ({ onInsert, routes }) =>
      !routes && onInsert?.isBefore && copiesToChild(context, onInsert.text),
  );
  const paired = dependents.children.length > 0 ? [...copying, ...tidying] : [];
  return [
    ...nullableKeys(context)
      .filter(
        ({ name }) =>
          whyNoNull(context, name) !== undefined &&
          ask(hasRowsWhere(table, `${identifier(name)} IS NULL`)),
      )
      .map(
        ({ name }) =>
          `some rows have NULL in ${identifier(name)}, and ${whyNoNull(context, name) ?? ""}. Give them a value first.`,
      ),
    ...keySetters(context)
      .filter(({ column, isCertain }) => isCertain && !hasOwnValue(column))
      .map(
        ({ trigger, column }) =>
          `the trigger ${identifier(trigger)} fills in ${identifier(column.name)}, and PostgreSQL chooses a row's partition before any trigger runs. Give the column a default instead.`,
      ),
    ...paired.map(
      ({ name }) =>
        `the trigger ${identifier(name)} is one of those that copy a row to a child and remove it from the parent, which would double or delete rows of a partitioned table. Drop them together first: rows that reach the parent meanwhile are moved.`,
    ),
  ];
}

export function insertWarnings(context: ConversionContext): string[] {
  return [
    ...nullableKeys(context).flatMap(({ name }) => {
      if (joinsPrimaryKey(context, name))
        return `${identifier(name)} becomes NOT NULL, as part of the primary key. An insert that leaves it NULL fails from then on.`;
      return context.spec?.defaultPartition
        ? []
        : `With no default partition, an insert that leaves ${identifier(name)} NULL fails from then on.`;
    }),
    ...keySetters(context).map(
      ({ trigger, column }) =>
        `The trigger ${identifier(trigger)} may change ${identifier(column.name)}. An insert fails if that takes the row to another partition.`,
    ),
  ];
}

/** Those that rows are not routed by yet. */
function newKeys({ spec, shape, relation }: ConversionContext): Column[] {
  const old = [relation, ...descendants(relation)].flatMap(
    ({ partitioning }) => partitioning?.key.map(({ column }) => column) ?? [],
  );
  const keys = levelsOf(spec?.layout).flatMap(keyColumnsOf);
  return shape.columns.filter(({ name }) => keys.includes(name) && !old.includes(name));
}

/** A hash or a list can place a NULL like any value. */
function nullableKeys(context: ConversionContext): Column[] {
  const ranged = levelsOf(context.spec?.layout)
    .filter(({ type }) => type !== "hash" && type !== "list")
    .flatMap(keyColumnsOf);
  return newKeys(context).filter(
    ({ name, notNull }) => !notNull && (ranged.includes(name) || joinsPrimaryKey(context, name)),
  );
}

function joinsPrimaryKey({ indexCopies }: ConversionContext, column: string): boolean {
  return indexCopies.some(
    ({ constraint, added }) => constraint?.startsWith("PRIMARY KEY") && added.includes(column),
  );
}

function whyNoNull(context: ConversionContext, column: string): string | undefined {
  const { options, spec } = context;
  if (joinsPrimaryKey(context, column)) return "it becomes part of the primary key";
  if (options.method === "attach" && spec && keyColumnsOf(spec.layout).includes(column))
    return "a table that is attached for a range can have none";
  return spec?.defaultPartition ? undefined : "there is no default partition to take them";
}

const hasOwnValue = (column: Column): boolean => (column.default ?? column.identity) !== undefined;

/** The triggers that assign to a key, and those that name it without our being able to tell. */
function keySetters(
  context: ConversionContext,
): { trigger: string; column: Column; isCertain: boolean }[] {
  return context.dependents.items.flatMap(({ name: trigger, onInsert, routes }) =>
    (onInsert?.isBefore && !routes ? newKeys(context) : []).flatMap((column) => {
      const name = column.name.replace(/[^\w]/g, "\\$&");
      const field = `new\\s*\\.\\s*"?${name}"?(?![\\w$])`;
      const assigns = `${field}\\s*:=|(;|\\b(begin|then|else|loop))\\s*${field}\\s*=|\\binto\\s+(strict\\s+)?([\\w."]+\\s*,\\s*)*${field}`;
      const text = (onInsert?.text ?? "").replace(/--.*/g, "");
      const isCertain = new RegExp(assigns, "i").test(text);
      const isOpaque =
        !/\bnew\s*\./i.test(text) &&
        new RegExp(`\\b${name}\\b`).test(text.replaceAll("\\000", " "));
      return isCertain || isOpaque ? { trigger, column, isCertain } : [];
    }),
  );
}

function copiesToChild({ dependents }: ConversionContext, body: string): boolean {
  const isDynamic = /\bexecute\b/i.test(body);
  return (
    /insert\s+into/i.test(body) &&
    (isDynamic || dependents.children.some(({ name }) => body.includes(name.name)))
  );
}
