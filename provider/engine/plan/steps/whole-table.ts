import { forgetRelation, forgetTable, moveRecord } from "../../catalog/bookkeeping";
import type { Relation, Snapshot } from "../../inspect/snapshot";
import type { ShapeSpec } from "../../spec/shape-spec";
import type { TableSpec } from "../../spec/table-spec";
import {
  identifier,
  identifierList,
  literal,
  qualified,
  type QualifiedName,
  sameName,
} from "../../sql/quote";
import type { Step } from "../plan";
import {
  checkSql,
  columnSql,
  foreignKeySql,
  indexDefinitionSql,
  referencedTable,
} from "../shape-sql";
import { implicitLocks, namesBelow } from "./locks";

export function tablesReferenced(table: QualifiedName, shape: ShapeSpec): QualifiedName[] {
  const others = shape.foreignKeys.map(referencedTable).filter((other) => !sameName(other, table));
  return [...new Map(others.map((other) => [qualified(other), other])).values()];
}

function createSchemaIfMissing({ table, schema }: Snapshot): string[] {
  return schema ? [] : [`CREATE SCHEMA IF NOT EXISTS ${identifier(table.schema)}`];
}

export function createTable(snapshot: Snapshot, spec: TableSpec, shape: ShapeSpec): Step {
  const name = qualified(spec.table);
  const elements = [
    ...shape.columns.map(columnSql),
    ...(shape.primaryKey ? [`PRIMARY KEY (${identifierList(shape.primaryKey)})`] : []),
    ...shape.checks.map(checkSql),
  ];
  return {
    kind: "create-table",
    summary: `create table ${name}`,
    gist: "create the table",
    preparation: [
      ...createSchemaIfMissing(snapshot),
      `CREATE TABLE ${name} (\n  ${elements.join(",\n  ")}\n) PARTITION BY RANGE (${identifier(spec.layout.column)})`,
      ...shape.indexes.map(
        (index) =>
          `CREATE ${index.unique ? "UNIQUE " : ""}INDEX ${identifier(index.name)} ON ${name} ${indexDefinitionSql(index, shape)}`,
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
    bookkeeping: [forgetRelation(spec.table)],
  };
}

/** Partitions keep their names and schemas: nothing depends on them. */
export function renameTable(from: QualifiedName, destination: Snapshot): Step {
  const to = destination.table;
  const renamed = { schema: from.schema, name: to.name };
  return {
    kind: "rename-table",
    summary: `rename ${qualified(from)} to ${qualified(to)}`,
    preparation: createSchemaIfMissing(destination),
    locks: [{ table: from, mode: "ACCESS EXCLUSIVE" }],
    statements: [
      from.name !== to.name && `ALTER TABLE ${qualified(from)} RENAME TO ${identifier(to.name)}`,
      from.schema !== to.schema &&
        `ALTER TABLE ${qualified(renamed)} SET SCHEMA ${identifier(to.schema)}`,
    ].filter((statement) => statement !== false),
    bookkeeping: moveRecord(from, to),
  };
}

export function dropTable(table: QualifiedName, relation: Relation, onlyIfEmpty: boolean): Step {
  const name = qualified(table);
  const guard = onlyIfEmpty ? [`SELECT pgpartition.assert_empty(${literal(name)})`] : [];
  return {
    kind: "drop-table",
    summary: `drop table ${name}`,
    // Checked before locking, so that a table in use is never held up, and again under the lock.
    preparation: guard,
    locks: [
      { table, mode: "ACCESS EXCLUSIVE" },
      ...implicitLocks([...namesBelow(relation), ...relation.references], "ACCESS EXCLUSIVE"),
    ],
    // The first statement keeps out rows that are written straight to a partition.
    statements: [...guard.flatMap((check) => [`LOCK TABLE ${name}`, check]), `DROP TABLE ${name}`],
    bookkeeping: forgetTable(table),
    hazard: { kind: "deletes-rows", table },
  };
}
