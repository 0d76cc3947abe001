import { RESERVED_WORDS } from "./reserved-words";

/** Schema and name stay apart: either may hold a dot. */
export interface QualifiedName {
  readonly schema: string;
  readonly name: string;
}

export const MAX_IDENTIFIER_BYTES = 63;

/** Quotes only where PostgreSQL needs it, so that previews read like hand-written SQL. */
export function identifier(name: string): string {
  const plain = /^[a-z_][a-z0-9_]*$/.test(name) && !RESERVED_WORDS.has(name);
  return plain ? name : `"${name.replaceAll('"', '""')}"`;
}

export function identifierList(names: readonly string[]): string {
  return names.map(identifier).join(", ");
}

export function qualified({ schema, name }: QualifiedName): string {
  return `${identifier(schema)}.${identifier(name)}`;
}

export function literal(value: string | number | bigint | boolean | undefined): string {
  if (value === undefined) return "NULL";
  if (typeof value !== "string") return String(value);
  const quoted = `'${value.replaceAll("'", "''")}'`;
  // The E form reads the same whatever standard_conforming_strings says.
  return value.includes("\\") ? `E${quoted.replaceAll("\\", "\\\\")}` : quoted;
}

export function regclass(table: QualifiedName): string {
  return `${literal(qualified(table))}::regclass`;
}

export function sameName(a: QualifiedName, b: QualifiedName): boolean {
  return a.schema === b.schema && a.name === b.name;
}
