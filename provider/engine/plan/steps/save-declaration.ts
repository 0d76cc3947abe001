import type { Declaration, DeclarationTable } from "../../model/snapshot/declaration";
import { literal } from "../../model/sql/quote";

// The resources that are not about one table are each a row: of schedule, or of declared_task.

/** `columns` are SQL by name. The row that `previous` stands for is taken over. */
export function saveDeclaration(
  table: DeclarationTable,
  { stack, name, holder, spec }: Declaration<unknown>,
  previous: Declaration<unknown> | undefined,
  columns: Readonly<Record<string, string>> = {},
): string {
  const all = {
    stack: literal(stack),
    name: literal(name),
    holder: literal(holder),
    spec: literal(JSON.stringify(spec)),
    ...columns,
  };
  const [names, values] = [Object.keys(all).join(", "), Object.values(all).join(", ")];
  return previous
    ? `UPDATE pgpartition.${table} SET (${names}) = (${values}) WHERE holder = ${literal(previous.holder)}`
    : `INSERT INTO pgpartition.${table} (${names}) VALUES (${values})`;
}
