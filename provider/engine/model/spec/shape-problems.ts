import type { ArgumentPath, Problem } from "../error";
import { didYouMean } from "../near-match";
import { type FragmentKind, readFragment } from "../sql/fragment";
import { expressionOf, keyColumnsOf, type Layout, levelsOf, pathOf } from "./layout-spec";
import type { ColumnSpec, IndexSpec, ShapeSpec } from "./shape-spec";

/** What is wrong between the fields of a shape, found without a database. */
export async function shapeProblems(shape: ShapeSpec, layout: Layout): Promise<Problem[]> {
  const review = new ShapeReview(shape, levelsOf(layout).flatMap(keyColumnsOf));
  review.uniqueNames();
  if (
    levelsOf(layout).some(expressionOf) &&
    (shape.primaryKey ?? shape.indexes.some(({ unique }) => unique))
  ) {
    review.add(
      [shape.primaryKey ? "primaryKey" : "indexes"],
      "cannot be unique over a table that is partitioned by an expression. Move it to partitionTemplate.",
    );
  }
  for (const [depth, level] of levelsOf(layout).entries()) {
    review.columnsExist(
      [...pathOf(depth), "column" in level ? "column" : "columns"],
      keyColumnsOf(level),
    );
  }
  for (const [at, column] of shape.columns.entries()) await review.column(["columns", at], column);
  if (shape.primaryKey) {
    review.columnsExist(["primaryKey"], shape.primaryKey);
    review.holdsKey(["primaryKey"], shape.primaryKey);
  }
  for (const [at, index] of shape.indexes.entries()) await review.index(["indexes", at], index);
  for (const [at, { expression }] of shape.checks.entries()) {
    await review.fragment(["checks", at, "expression"], "expression", expression);
  }
  for (const [at, { columns, references }] of shape.foreignKeys.entries()) {
    review.columnsExist(["foreignKeys", at, "columns"], columns);
    if (columns.length !== references.columns.length) {
      review.add(["foreignKeys", at], "needs as many referenced columns as columns.");
    }
  }
  return review.problems;
}

class ShapeReview {
  readonly problems: Problem[] = [];
  private readonly columnNames: readonly string[];

  constructor(
    private readonly shape: ShapeSpec,
    private readonly keys: readonly string[],
  ) {
    this.columnNames = shape.columns.map(({ name }) => name);
  }

  add(path: ArgumentPath, message: string): void {
    this.problems.push({ path, message });
  }

  uniqueNames(): void {
    for (const lists of [["columns"], ["indexes"], ["checks", "foreignKeys"]] as const) {
      const seen = new Set<string>();
      for (const list of lists) {
        for (const [at, { name }] of this.shape[list].entries()) {
          if (seen.has(name)) this.add([list, at, "name"], `"${name}" is used twice. Rename one.`);
          seen.add(name);
        }
      }
    }
  }

  columnsExist(path: ArgumentPath, names: readonly string[]): void {
    for (const name of new Set(names)) {
      if (this.columnNames.includes(name)) continue;
      const remedy = didYouMean(name, this.columnNames) || " Add it to columns.";
      this.add(path, `there is no column "${name}".${remedy}`);
    }
  }

  holdsKey(path: ArgumentPath, columns: readonly string[]): void {
    const missing = [...new Set(this.keys)].filter((key) => !columns.includes(key));
    if (missing.length === 0) return;
    this.add(
      path,
      `must include the partition key "${missing.join('" and "')}", because PostgreSQL checks uniqueness one partition at a time. ` +
        `Use ${JSON.stringify([...columns, ...missing])}; ${columns.join(", ")} alone will not be unique.`,
    );
  }

  async column(path: ArgumentPath, column: ColumnSpec): Promise<void> {
    await this.fragment([...path, "type"], "type", column.type);
    const former = column.renamedFrom;
    const rivals = this.shape.columns.filter(
      (other) => other !== column && (other.name === former || other.renamedFrom === former),
    );
    if (former !== undefined && rivals.length > 0) {
      this.add(
        [...path, "renamedFrom"],
        `another column also uses "${former}". Deploy the rename first, and remove renamedFrom before the name is used again.`,
      );
    }
    const sources = (["default", "identity", "generated"] as const).filter((key) => column[key]);
    if (sources.length > 1) this.add(path, `has both ${sources.join(" and ")}. Keep one.`);
    if (column.default) {
      const [word] = await this.parse([...path, "default"], "expression", column.default);
      if (word !== undefined) {
        this.add(
          [...path, "default"],
          `is SQL, so ${word} reads as a column. For text, add single quotes: "'${column.default}'".`,
        );
      }
    }
    if (column.generated) {
      await this.fragment([...path, "generated"], "expression", column.generated);
      if (this.keys.includes(column.name)) {
        this.add(path, "is the partition key, which cannot be generated. Choose another key.");
      }
    }
  }

  async index(path: ArgumentPath, index: IndexSpec): Promise<void> {
    const used: string[] = [];
    for (const [at, entry] of index.columns.entries()) {
      if (this.columnNames.includes(entry)) used.push(entry);
      else {
        const read = await this.fragment([...path, "columns", at], "index column", entry);
        if (!entry.includes("(")) used.push(...read);
        else used.push(entry);
      }
    }
    if (index.unique) this.holdsKey([...path, "columns"], used);
    this.columnsExist([...path, "include"], index.include);
    if (index.where) await this.fragment([...path, "where"], "expression", index.where);
  }

  async fragment(path: ArgumentPath, kind: FragmentKind, text: string): Promise<readonly string[]> {
    const columns = await this.parse(path, kind, text);
    this.columnsExist(path, columns);
    return columns;
  }

  private async parse(
    path: ArgumentPath,
    kind: FragmentKind,
    text: string,
  ): Promise<readonly string[]> {
    const fragment = await readFragment(kind, text);
    if (fragment.valid) return fragment.columns;
    this.add(
      path,
      `${JSON.stringify(text)} is not one SQL ${kind}: ${fragment.reason}. Give the ${kind} alone.`,
    );
    return [];
  }
}
