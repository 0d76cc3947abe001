import { keyColumnsOf, type Layout, strategyOf } from "../../model/spec/layout-spec";
import type { CheckSpec, ColumnSpec, ForeignKeySpec } from "../../model/spec/shape-spec";
import { identifier, identifierList, qualified, type QualifiedName } from "../../model/sql/quote";

const words = (...parts: (string | false | undefined)[]): string => parts.filter(Boolean).join(" ");

export function columnSql(column: ColumnSpec): string {
  return words(
    identifier(column.name),
    column.type,
    column.identity && `GENERATED ${column.identity.toUpperCase()} AS IDENTITY`,
    column.generated && `GENERATED ALWAYS AS (${column.generated}) STORED`,
    column.notNull && "NOT NULL",
    column.default && `DEFAULT (${column.default})`,
  );
}

export function checkSql({ name, expression }: CheckSpec): string {
  return `CONSTRAINT ${identifier(name)} CHECK (${expression})`;
}

export function referencedTable({ references }: ForeignKeySpec): QualifiedName {
  return { schema: references.schema, name: references.table };
}

export function foreignKeySql(key: ForeignKeySpec): string {
  return words(
    `CONSTRAINT ${identifier(key.name)} FOREIGN KEY (${identifierList(key.columns)})`,
    `REFERENCES ${qualified(referencedTable(key))} (${identifierList(key.references.columns)})`,
    key.onUpdate !== "no action" && `ON UPDATE ${key.onUpdate.toUpperCase()}`,
    key.onDelete !== "no action" && `ON DELETE ${key.onDelete.toUpperCase()}`,
  );
}

export function partitionBySql(layout: Layout): string {
  return `PARTITION BY ${strategyOf(layout).toUpperCase()} (${identifierList(keyColumnsOf(layout))})`;
}
