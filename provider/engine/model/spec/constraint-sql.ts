import { identifier, identifierList, qualified, type QualifiedName } from "../sql/quote";
import type { CheckSpec, ForeignKeySpec } from "./shape-spec";

export function checkSql({ name, expression }: CheckSpec): string {
  return `CONSTRAINT ${identifier(name)} CHECK (${expression})`;
}

export function referencedTable({ references }: ForeignKeySpec): QualifiedName {
  return { schema: references.schema, name: references.table };
}

export function foreignKeySql(key: ForeignKeySpec): string {
  return [
    `CONSTRAINT ${identifier(key.name)} FOREIGN KEY (${identifierList(key.columns)})`,
    `REFERENCES ${qualified(referencedTable(key))} (${identifierList(key.references.columns)})`,
    ...(key.onUpdate === "no action" ? [] : [`ON UPDATE ${key.onUpdate.toUpperCase()}`]),
    ...(key.onDelete === "no action" ? [] : [`ON DELETE ${key.onDelete.toUpperCase()}`]),
  ].join(" ");
}
