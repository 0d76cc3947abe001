import { typeOfExpression } from "../../inspect/questions/key-questions";
import { type Encoding, isFunctions } from "../../model/keys/encoding";
import {
  type KeyType,
  type KeyTypeName,
  keyTypeOf,
  type PartitionKey,
} from "../../model/keys/key-type";
import type { Branch, KeyColumn, Relation } from "../../model/snapshot/relation";
import type { Snapshot } from "../../model/snapshot/snapshot";
import {
  isRolling,
  keyColumnsOf,
  type Layout,
  type RollingLayout,
  strategyOf,
} from "../../model/spec/layout-spec";
import { functionsKeyType } from "./key-functions";

// From a layout and a table's columns to the key that they make.

type Database = Pick<Snapshot, "ask" | "server">;

export type HasColumns = Database &
  Pick<Snapshot, "table"> & { readonly relation: Pick<Relation, "columns"> };

export function keyTypeNamed({ ask, server }: Database, name: KeyTypeName): KeyType {
  if (!isFunctions(name)) return name;
  // With no database yet, a preview can only count the partitions.
  return server.database === "" ? "epoch-microseconds" : functionsKeyType(ask, name);
}

export function keyTypeIn(
  database: Database,
  sqlType: string,
  encoding: Encoding | undefined,
): KeyType | undefined {
  return encoding && isFunctions(encoding)
    ? keyTypeNamed(database, encoding)
    : keyTypeOf(sqlType, encoding);
}

/** Its type is empty if the table has no such column. */
export function keyColumnOf(
  { ask, table, relation: { columns } }: HasColumns,
  layout: RollingLayout,
): KeyColumn {
  const { column, expression } = layout;
  if (expression === undefined)
    return columns.find((each) => each.column === column) ?? { column, type: "" };
  const likely = layout.type === "integer" || layout.encoding ? "bigint" : "timestamptz";
  return {
    column,
    expression,
    type: ask(typeOfExpression(expression, columns, table.schema)) ?? likely,
  };
}

/** Nothing if the key's type cannot be cut into ranges. */
export function partitionKeyOf(
  source: HasColumns,
  layout: RollingLayout,
): PartitionKey | undefined {
  const { column, expression } = layout;
  const type = keyTypeIn(
    source,
    keyColumnOf(source, layout).type,
    layout.type === "time" ? layout.encoding : undefined,
  );
  return type && { column, expression, type };
}

export function partitioningOf(source: HasColumns, layout: Layout): Branch["partitioning"] {
  const { columns } = source.relation;
  return {
    strategy: strategyOf(layout),
    key: isRolling(layout)
      ? [keyColumnOf(source, layout)]
      : keyColumnsOf(layout).map(
          (name) => columns.find(({ column }) => column === name) ?? { column: name, type: "" },
        ),
  };
}
