import { fitName } from "../../model/keys/partition-name";
import type { LeafIndex, Template } from "../../model/spec/template-spec";
import { literal, qualified, type QualifiedName } from "../../model/sql/quote";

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
