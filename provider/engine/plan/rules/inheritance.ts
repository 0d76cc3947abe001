import { fitName } from "../../model/keys/partition-name";
import type { Relation } from "../../model/snapshot/relation";
import {
  type LeafIndex,
  PARTITION_PLACEHOLDER,
  type Template,
} from "../../model/spec/template-spec";
import { call } from "../../model/sql/call";
import { identifier, literal, qualified, type QualifiedName } from "../../model/sql/quote";
import type { Lock } from "../../model/step/lock";

// What a partition inherits: its parent's definition, the template, and the table's properties.

/** A table like its parent, standing alone. PARTITION OF would shut every query out of the parent. */
export function likeParentSql(name: QualifiedName, parent: QualifiedName): string {
  return `CREATE TABLE ${qualified(name)} (LIKE ${qualified(parent)} INCLUDING ALL EXCLUDING IDENTITY EXCLUDING STATISTICS)`;
}

export function storageSql(storage: Template["storage"]): string {
  return Object.entries(storage)
    .map(([name, value]) => `${name} = ${literal(value)}`)
    .sort()
    .join(", ");
}

export function leafIndexName(leaf: QualifiedName, { suffix }: LeafIndex): QualifiedName {
  return { schema: leaf.schema, name: fitName(`${leaf.name}_${suffix}`) };
}

/** What ends the CREATE TABLE of a new partition. One that is partitioned itself stores no rows. */
export function storageClauses(template: Template, table: Relation, isLeaf: boolean): string[] {
  const tablespace = template.tablespace ?? table.tablespace;
  const storage = storageSql(template.storage);
  return [
    ...(isLeaf && storage ? [`WITH (${storage})`] : []),
    ...(tablespace && (isLeaf || tablespace !== "pg_default")
      ? [`TABLESPACE ${identifier(tablespace)}`]
      : []),
  ];
}

export function leafIndexSql(leaf: QualifiedName, index: LeafIndex, manner = ""): string {
  const name = identifier(leafIndexName(leaf, index).name);
  return `CREATE ${index.unique ? "UNIQUE " : ""}INDEX ${manner}${name} ON ${qualified(leaf)} ${index.definition}`;
}

/** The template's indexes and statements, for a new partition that has none below it. */
export function templateStatements(template: Template, leaf: QualifiedName): string[] {
  return [
    ...template.indexes.map((index) => leafIndexSql(leaf, index)),
    ...(template.alterations ?? []).map((change) => `ALTER TABLE ${qualified(leaf)} ${change}`),
    // The line break ends any comment in the user's SQL.
    ...template.onCreate.map(
      (sql) => `${sql.split(PARTITION_PLACEHOLDER).join(qualified(leaf))}\n`,
    ),
  ];
}

/** Owner, grants, row security and the rest exist in SQL alone: queries/inheritance-gaps.sql. */
export function inheritSql(partition: QualifiedName, table: QualifiedName): string {
  return call("inherit", partition, table);
}

/** The same for a table that has been in use, and keeps what others have put on it. */
export function passDownSql(partition: QualifiedName, table: QualifiedName): string {
  return call("pass_down", partition, table);
}

/** The template's foreign keys lock other tables, so they come last, within the lock budget. */
export function ownKeysOf(
  { foreignKeys = [] }: Template,
  partition: QualifiedName,
): { statements: string[]; locks: Lock[] } {
  return {
    statements: foreignKeys.map(({ sql }) => call("add_own_key", partition, sql)),
    locks: foreignKeys.map(({ references }) => ({
      table: references,
      mode: "SHARE ROW EXCLUSIVE",
      implicit: true,
    })),
  };
}
