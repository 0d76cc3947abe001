import {
  dependentObjects,
  foreignKeysTo,
  hasReferencedRows,
} from "../../inspect/questions/reference-questions";
import type { Partition, Relation } from "../../model/snapshot/relation";
import type { Snapshot } from "../../model/snapshot/snapshot";
import { identifier, qualified, type QualifiedName } from "../../model/sql/quote";
import type { Level } from "../tree/level";

export function isReferredTo({ referencedBy, refersToItself = false }: Relation): boolean {
  return referencedBy.length > 0 || refersToItself;
}

export function hasForeignKeys({ references, refersToItself = false }: Relation): boolean {
  return references.length > 0 || refersToItself;
}

/** Names the foreign keys through which rows still refer to a partition, if any do. */
export function stillReferenced({ relation, ask }: Level, { name }: Partition): string[] {
  if (!isReferredTo(relation)) return [];
  return (ask(foreignKeysTo(relation.oid)) ?? [])
    .filter((key) => ask(hasReferencedRows(name, key)))
    .map(
      ({ key, referrer }) =>
        `${qualified(name)} is past retention, and stays for as long as ${referrer} refers to it through the foreign key ${identifier(key)}. Delete or expire the rows that refer to it.`,
    );
}

export function stillNeeded(tree: Snapshot, name: QualifiedName): string[] {
  const dependents = tree.ask(dependentObjects(name));
  return dependents === undefined
    ? []
    : [
        `${qualified(name)} is not dropped for as long as ${dependents} depends on it. Point that at ${qualified(tree.table)}, or drop it.`,
      ];
}
