import { isDeepStrictEqual } from "node:util";
import { PgPartitionError } from "../error";
import type { Meanings } from "../inspect/read-meanings";
import type { Snapshot } from "../inspect/snapshot";
import type { TableSpec } from "../spec/table-spec";
import { qualified } from "../sql/quote";

/** The shape of an existing table is never changed, so a declaration that differs is refused. */
export function assertShapeMatches(
  { shape, table }: TableSpec,
  { relation, record }: Snapshot,
  meanings: Meanings | undefined,
): void {
  const actual = relation?.shape;
  if (!shape || !actual) return;
  const named = new Set([...actual.indexes, ...actual.constraints].map(({ name }) => name));
  const differences = [
    ...shape.columns.flatMap(({ name, type }) => {
      const found = actual.columns.find((column) => column.name === name)?.type;
      if (found === undefined) return `it has no column "${name}"`;
      return meanings?.sameType(type, found) ? [] : `"${name}" is ${found}, not ${type}`;
    }),
    ...[...shape.indexes, ...shape.checks, ...shape.foreignKeys]
      .filter(({ name }) => !named.has(name))
      .map(({ name }) => `it has no index or constraint "${name}"`),
  ];
  const stored = record?.spec?.shape;
  if (
    differences.length === 0 &&
    (!stored || isDeepStrictEqual(stored, JSON.parse(JSON.stringify(shape))))
  )
    return;
  throw new PgPartitionError(
    "refused",
    `${qualified(table)} differs from its declaration${differences.length > 0 ? `: ${differences.join("; ")}` : ""}. The shape of an existing table is not changed. Leave columns out, and change it with a migration.`,
  );
}
