import { keyListOf, type Layout, strategyOf } from "../../model/spec/layout-spec";
import type { ColumnSpec } from "../../model/spec/shape-spec";
import { identifier } from "../../model/sql/quote";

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

export function partitionBySql(layout: Layout): string {
  return `PARTITION BY ${strategyOf(layout).toUpperCase()} (${keyListOf(layout)})`;
}
