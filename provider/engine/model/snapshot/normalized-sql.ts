import type { ColumnSpec, IndexSpec, ShapeSpec } from "../spec/shape-spec";
import { indexDefinitionSql, type ReadIndex } from "../sql/index-definition";
import type { Column, Shape } from "./shape";

/** What the SQL in a declaration means to this server, so that spelling is never a difference. */
export interface NormalizedSql {
  /** As PostgreSQL prints it, in brackets if it is a domain with constraints. */
  typeName(type: string): string;
  /** For a domain, the type beneath it. */
  baseType(type: string): string;
  /** Expressions that the role may not evaluate count as the same. */
  sameValue(declared: string | undefined, actual: string | undefined, type?: string): boolean;
  sameCondition(declared: string | undefined, actual: string | undefined): boolean;
  /** Known for the defaults of new columns. */
  isVolatile(sql: string): boolean;
  index(definition: string): ReadIndex | undefined;
}

/** The existing column that a declared one stands for. */
export function counterpart({ name, renamedFrom }: ColumnSpec, shape?: Shape): Column | undefined {
  const named = (wanted?: string): Column | undefined =>
    shape?.columns.find((column) => column.name === wanted);
  return named(name) ?? named(renamedFrom);
}

export function declaredDefinition(index: IndexSpec, { columns }: ShapeSpec): string {
  return indexDefinitionSql(index, (entry) => columns.some(({ name }) => name === entry));
}
