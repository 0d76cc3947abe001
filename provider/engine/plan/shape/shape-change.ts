import type { NormalizedSql } from "../../model/snapshot/normalized-sql";
import type { Shape } from "../../model/snapshot/shape";
import { isOutside } from "../../model/snapshot/table-record";
import type { ShapeSpec } from "../../model/spec/shape-spec";
import { qualified } from "../../model/sql/quote";
import { type PartsOf, transaction, type TransactionStep } from "../../model/step/step";
import type { Tree } from "../tree/level";
import { descendants } from "../tree/partitions";

/** A declared shape beside the one that the table has. */
export interface ShapeChange extends Tree {
  readonly declared: ShapeSpec;
  readonly actual: Shape;
  readonly normalized: NormalizedSql;
  readonly allowDataLoss: readonly string[];
  /** Whether an object that is not declared is ours to drop. Those found at adoption are not. */
  readonly mayDrop: (kind: ObjectKind, name: string) => boolean;
  /** What an existing column is called once the renames have run. */
  readonly newName: (column: string) => string;
}

export type ObjectKind = "column" | "index" | "constraint";

/** Milliseconds that a change to the catalogs alone takes for each partition. */
export const CATALOG_MS = { light: 0.06, heavy: 0.3 };

export function partitionCount({ relation }: Tree): number {
  return descendants(relation).length;
}

/** A change to the catalogs alone, which PostgreSQL makes on every partition under one lock. */
export function alterTable(
  change: ShapeChange,
  summary: string,
  clauses: readonly string[],
  parts: PartsOf<"transaction"> = {},
): TransactionStep {
  const { table } = change;
  return transaction("alter-table", summary, {
    statements: clauses.map((clause) => `ALTER TABLE ${qualified(table)} ${clause}`),
    pauseMs: partitionCount(change) * clauses.length * CATALOG_MS.light,
    ...parts,
    locks: [{ table, mode: "ACCESS EXCLUSIVE", subtree: true }, ...(parts.locks ?? [])],
  });
}

/** The same for detached partitions that may yet come back, and would not fit otherwise. */
export function alterHeld(
  { record }: Tree,
  clause: string,
  has: (shape: Shape) => boolean,
): string[] {
  return (record?.expired ?? [])
    .filter((held) => held.action === "drop" && isOutside(held) && held.shape && has(held.shape))
    .map(({ name }) => `ALTER TABLE ${qualified(name)} ${clause}`);
}
