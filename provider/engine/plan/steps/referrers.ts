import { readSqlFile } from "../../database/sql-files";
import { relationNamed, rowsOf } from "../../inspect/questions/catalog-questions";
import type { Partition, Relation, Snapshot } from "../../model/snapshot/snapshot";
import { identifier, qualified, type QualifiedName } from "../../model/sql/quote";
import type { Level } from "../tree/level";

const REFERENCE_MATCH = readSqlFile("queries", "reference-match.sql");

export function isReferredTo({ referencedBy, refersToItself = false }: Relation): boolean {
  return referencedBy.length > 0 || refersToItself;
}

export function hasForeignKeys({ references, refersToItself = false }: Relation): boolean {
  return references.length > 0 || refersToItself;
}

/** Names the foreign keys through which rows still refer to a partition, if any do. */
export function stillReferenced({ relation, ask }: Level, { name }: Partition): string[] {
  if (!isReferredTo(relation)) return [];
  const keys = ask(
    rowsOf<{ key: string; referrer: string; matches: string }>(`
      SELECT conname AS key, conrelid::regclass::text AS referrer, (${REFERENCE_MATCH}) AS matches
      FROM pg_constraint foreign_key WHERE confrelid = ${relation.oid} AND conparentid = 0`),
  );
  return (keys ?? [])
    .filter(({ referrer, matches }) =>
      ask<boolean>({
        sql: `SELECT EXISTS (SELECT FROM ${qualified(name)} referenced JOIN ${referrer} referrer ON ${matches})`,
      }),
    )
    .map(
      ({ key, referrer }) =>
        `${qualified(name)} is past retention, and stays for as long as ${referrer} refers to it through the foreign key ${identifier(key)}.`,
    );
}

const DEPENDENT_OBJECTS = readSqlFile("queries", "dependent-objects.sql");

/** The views and the like that name a table, and so keep it from being dropped. */
export function dependentsOfPartition({ ask }: Snapshot, name: QualifiedName): string | undefined {
  return (
    ask<string | null>({
      sql: `SELECT (${DEPENDENT_OBJECTS}) FROM ${relationNamed(name)} found (leaving)`,
    }) ?? undefined
  );
}

export function stillNeeded(tree: Snapshot, name: QualifiedName): string[] {
  const dependents = dependentsOfPartition(tree, name);
  return dependents === undefined
    ? []
    : [
        `${qualified(name)} is not dropped for as long as ${dependents} depends on it. Point that at ${qualified(tree.table)}, or drop it.`,
      ];
}
