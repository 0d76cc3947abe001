import { createHash } from "node:crypto";
import { fitName } from "../../../model/keys/partition-name";
import type { Index, Shape } from "../../../model/snapshot/shape";
import { identifier, qualified, type QualifiedName } from "../../../model/sql/quote";

/** An index of the source as the target has it. */
export interface IndexCopy {
  readonly source: Index;
  /** From `USING` on. */
  readonly definition: string;
  /** For an index behind a constraint, as `ADD CONSTRAINT` takes it. */
  readonly constraint?: string;
  /** The partition keys that a unique index gains. */
  readonly added: readonly string[];
}

export function indexCopiesOf(
  { indexes, constraints }: Shape,
  keys: readonly string[],
): IndexCopy[] {
  return indexes
    .filter(({ valid }) => valid)
    .map((source) => {
      const lacks = (key: string): boolean => !source.keys.some(({ column }) => column === key);
      const added = source.unique ? [...new Set(keys)].filter(lacks) : [];
      const constraint = source.constraint
        ? constraints.find(({ name }) => name === source.name)?.definition
        : undefined;
      return {
        source,
        added,
        definition: widened(source.definition, added),
        constraint: constraint && withStorage(widened(constraint, added), source),
      };
    });
}

/** PostgreSQL prints a key without the storage parameters of its index. */
function withStorage(constraint: string, { definition }: Index): string {
  const [storage] = / WITH \([^()]*\)$/.exec(definition) ?? [];
  return storage && !constraint.includes(storage)
    ? constraint.replace(/( DEFERRABLE[A-Z ]*)?$/, (timing) => storage + timing)
    : constraint;
}

/** What an index enforces, which the name of its copy does not tell. */
export function enforcementOf({ name, unique, constraint }: Index, { constraints }: Shape): string {
  const key = constraint ? constraints.find((each) => each.name === name) : undefined;
  return [unique, key?.kind, / DEFERRABLE[A-Z ]*$/.exec(key?.definition ?? "")?.[0]].join();
}

/** Adds columns to the first bracketed list. */
function widened(definition: string, columns: readonly string[]): string {
  let depth = 0;
  for (const { 0: token, index } of definition.matchAll(/"(?:[^"]|"")*"|'(?:[^']|'')*'|[()]/g)) {
    if (token === "(") depth += 1;
    if (token !== ")" || --depth > 0) continue;
    return (
      definition.slice(0, index) +
      columns.map((column) => `, ${identifier(column)}`).join("") +
      definition.slice(index)
    );
  }
  return definition;
}

/**
 * What an index is called on the table that is not in use. It follows from the name and definition
 * on the one that is, so a changed index gets a new copy.
 */
export function indexCopyName(
  { name, definition }: Pick<Index, "name" | "definition">,
  side: "new" | "old",
): string {
  return fitName(
    `${name}_${createHash("sha256").update(definition).digest("hex").slice(0, 6)}_${side}`,
  );
}

/** Of the end of that name, which follows from the definition alone. */
export const COPY_SUFFIX_LENGTH = "_000000_new".length;

export function createIndexCopySql(
  { source, definition, constraint }: IndexCopy,
  name: string,
  target: QualifiedName,
): string {
  const create = constraint
    ? `ALTER TABLE ${qualified(target)} ADD CONSTRAINT ${identifier(name)} ${constraint}`
    : `CREATE ${source.unique ? "UNIQUE " : ""}INDEX IF NOT EXISTS ${identifier(name)} ON ${qualified(target)} ${definition}`;
  return source.tablespace === undefined
    ? create
    : `SET LOCAL default_tablespace = ${identifier(source.tablespace)}; ${create}; SET LOCAL default_tablespace TO DEFAULT`;
}

export function dropIndexSql(
  { name, constraint }: Pick<Index, "name" | "constraint">,
  table: QualifiedName,
): string {
  return constraint
    ? `ALTER TABLE ${qualified(table)} DROP CONSTRAINT ${identifier(name)}`
    : `DROP INDEX ${qualified({ ...table, name })}`;
}

export function renameIndexSql(schema: string, from: string, to: string): string {
  return `ALTER INDEX ${qualified({ schema, name: from })} RENAME TO ${identifier(to)}`;
}

/** The columns by which a row is found again: the primary key, or a unique index that allows no NULL. */
export function rowKeyOf({ indexes, constraints, columns }: Shape): readonly string[] | undefined {
  const required = (name: string | undefined): boolean =>
    columns.some((column) => column.name === name && column.notNull);
  const unique = indexes.find(
    (index) =>
      index.unique &&
      index.valid &&
      !/\) WHERE /.test(index.definition) &&
      index.keys.every(({ column }) => required(column)),
  );
  return (
    constraints.find(({ kind }) => kind === "primary key")?.columns ??
    unique?.keys.map(({ column = "" }) => column)
  );
}
