import { declaredDefinition } from "../../model/snapshot/normalized-sql";
import type { Relation } from "../../model/snapshot/relation";
import type { Snapshot } from "../../model/snapshot/snapshot";
import { checkSql, foreignKeySql, referencedTable } from "../../model/spec/constraint-sql";
import type { ShapeSpec } from "../../model/spec/shape-spec";
import type { TableSpec } from "../../model/spec/table-spec";
import { call } from "../../model/sql/call";
import {
  identifier,
  identifierList,
  literal,
  qualified,
  type QualifiedName,
  sameName,
} from "../../model/sql/quote";
import { transaction, type TransactionStep } from "../../model/step/step";
import { forgetRelation, forgetTable, moveRecord } from "./bookkeeping";
import { throughGate } from "./gate";
import { implicitLocks } from "./locks";
import { columnSql, partitionBySql } from "./shape-sql";

export function tablesReferenced(table: QualifiedName, shape: ShapeSpec): QualifiedName[] {
  const others = shape.foreignKeys.map(referencedTable).filter((other) => !sameName(other, table));
  return [...new Map(others.map((other) => [qualified(other), other])).values()];
}

export function createSchemaSql(schema: string, owner: string | undefined): string {
  return `CREATE SCHEMA IF NOT EXISTS ${identifier(schema)}${owner ? ` AUTHORIZATION ${identifier(owner)}` : ""}`;
}

function createSchemaIfMissing({ table, schema }: Snapshot, owner: string | undefined): string[] {
  return schema ? [] : [createSchemaSql(table.schema, owner)];
}

/** Only a superuser can distribute a table in a schema that the same transaction has made. */
export function createSchemaFirst(
  snapshot: Snapshot,
  { distributeBy, owner, table }: TableSpec,
): TransactionStep[] {
  const preparation = distributeBy ? createSchemaIfMissing(snapshot, owner) : [];
  return preparation.length === 0
    ? []
    : [
        transaction("create-table", `create the schema ${identifier(table.schema)}`, {
          preparation,
          headline: "",
        }),
      ];
}

export function createTable(
  snapshot: Snapshot,
  spec: TableSpec,
  shape: ShapeSpec,
): TransactionStep {
  const name = qualified(spec.table);
  const elements = [
    ...shape.columns.map(columnSql),
    ...(shape.primaryKey ? [`PRIMARY KEY (${identifierList(shape.primaryKey)})`] : []),
    ...shape.checks.map(checkSql),
  ];
  return transaction("create-table", `create table ${name}`, {
    headline: "create the table",
    preparation: [
      ...(spec.distributeBy ? [] : createSchemaIfMissing(snapshot, spec.owner)),
      `CREATE TABLE ${name} (\n  ${elements.join(",\n  ")}\n) ${partitionBySql(spec.layout)}`,
      ...(spec.distributeBy
        ? [
            call(
              "distribute",
              spec.table,
              spec.distributeBy.column,
              spec.distributeBy.colocateWith ?? "default",
            ),
          ]
        : []),
      ...shape.indexes.map(
        (index) =>
          `CREATE ${index.unique ? "UNIQUE " : ""}INDEX ${identifier(index.name)} ON ${name} ${declaredDefinition(index, shape)}`,
      ),
      ...shape.columns
        .filter(({ comment }) => comment)
        .map(
          (each) =>
            `COMMENT ON COLUMN ${name}.${identifier(each.name)} IS ${literal(each.comment)}`,
        ),
    ],
    locks: implicitLocks(tablesReferenced(spec.table, shape), "SHARE ROW EXCLUSIVE"),
    statements: shape.foreignKeys.map((key) => `ALTER TABLE ${name} ADD ${foreignKeySql(key)}`),
    bookkeeping: forgetRelation(spec.table),
    creates: { schema: spec.table.schema, tables: 1 },
  });
}

/** Partitions keep their names and schemas: nothing depends on them. */
export function renameTable(
  from: QualifiedName,
  destination: Snapshot,
  owner: string,
): TransactionStep {
  const to = destination.table;
  const renamed = { schema: from.schema, name: to.name };
  return transaction("rename-table", `rename ${qualified(from)} to ${qualified(to)}`, {
    preparation: createSchemaIfMissing(destination, owner),
    locks: [{ table: from, mode: "ACCESS EXCLUSIVE" }],
    statements: [
      from.name !== to.name && `ALTER TABLE ${qualified(from)} RENAME TO ${identifier(to.name)}`,
      from.schema !== to.schema &&
        `ALTER TABLE ${qualified(renamed)} SET SCHEMA ${identifier(to.schema)}`,
    ].filter((statement) => statement !== false),
    bookkeeping: moveRecord(from, to),
    creates: { schema: to.schema, tables: 0 },
  });
}

/** With `holder`, its rows go too, and so do the tables that were only waiting for their own drop. */
export function dropTable(
  { table, record }: Snapshot,
  relation: Relation,
  holder: string | undefined,
): TransactionStep {
  const kept = (record?.kept ?? [])
    .filter(({ cause }) => cause !== "set aside")
    .map(({ name }) => name);
  return transaction("drop-table", `drop table ${qualified(table)}`, {
    // Checked before locking too, so that a table in use is never held up.
    preparation: holder === undefined ? [call("assert_empty", table)] : [],
    locks: [
      { table, mode: "ACCESS EXCLUSIVE", subtree: true },
      ...implicitLocks(relation.references, "ACCESS EXCLUSIVE"),
    ],
    statements: [
      ...(holder === undefined
        ? [throughGate(table, "empty")]
        : [...kept, table].map((each) => call("drop_table", each, "deleted", holder))),
      // The gate goes by the record, so that is forgotten last.
      ...forgetTable(table),
    ],
    hazard: { kind: "deletes-rows", table },
  });
}
