import { isDeepStrictEqual } from "node:util";
import { indexMethodExists, partitionIndexes } from "../../inspect/questions/catalog-questions";
import { PgPartitionError } from "../../model/error";
import { fitName } from "../../model/keys/partition-name";
import { declaredDefinition } from "../../model/snapshot/normalized-sql";
import type { Branch } from "../../model/snapshot/relation";
import type { Index } from "../../model/snapshot/shape";
import type { Snapshot } from "../../model/snapshot/snapshot";
import type { IndexSpec, ShapeSpec } from "../../model/spec/shape-spec";
import { type LeafIndex, leafIndex } from "../../model/spec/template-spec";
import {
  identifier,
  identifierList,
  qualified,
  type QualifiedName,
  sameName,
} from "../../model/sql/quote";
import { type Step, transaction, type TransactionStep } from "../../model/step/step";
import { leafIndexName } from "../rules/inheritance";
import { descendants, leavesOf } from "../tree/partitions";
import { buildLeafIndex } from "./leaf-index";
import { dropConstraint } from "./plan-checks";
import { alterTable, CATALOG_MS, partitionCount, type ShapeChange } from "./shape-change";

export function assertMethodsExist({ ask }: Snapshot, { indexes }: ShapeSpec): void {
  for (const [at, { using }] of indexes.entries()) {
    if (using === "btree" || ask(indexMethodExists(using)) !== false) continue;
    throw new PgPartitionError(
      "missing",
      `indexes[${at}].using: there is no index method "${using}". Use btree, hash, gin, gist, spgist or brin, or install its extension.`,
    );
  }
}

/** `kept` names the existing indexes that these steps account for. */
export function planIndexes(change: ShapeChange): { steps: Step[]; kept: string[] } {
  const { declared, actual, table } = change;
  const kept: string[] = [];
  const steps = declared.indexes.flatMap((index) => {
    const leaf = leafIndex(index.name, index.unique, declaredDefinition(index, declared));
    const same = (other: Index): boolean => isSame(change, index, other);
    const found = actual.indexes.find(({ name }) => name === index.name);
    const summary = `${found ? (same(found) ? "finish" : "change") : "add"} the index ${identifier(index.name)}`;
    const named = (list: readonly Step[]): Step[] =>
      list.map((each) => ({ ...each, headline: summary }));
    const rename = (from: string): string =>
      `ALTER INDEX ${qualified({ ...table, name: from })} RENAME TO ${identifier(index.name)}`;
    kept.push(index.name);

    const renamed = actual.indexes.find(
      (other) =>
        !found &&
        other.valid &&
        !other.constraint &&
        !kept.includes(other.name) &&
        !declared.indexes.some(({ name }) => name === other.name) &&
        change.mayDrop("index", other.name) &&
        same(other),
    );
    if (renamed) {
      kept.push(renamed.name);
      return transaction(
        "alter-table",
        `rename the index ${identifier(renamed.name)} to ${identifier(index.name)}`,
        { statements: [rename(renamed.name)] },
      );
    }
    if (!found || same(found))
      return found?.valid ? [] : named(build(change, index.name, leaf, found));

    // The old one serves queries until the new one can.
    const staged = fitName(`new_${leaf.suffix}`);
    const begun = actual.indexes.find(({ name }) => name === staged);
    kept.push(staged);
    const drop = dropIndex(change, found);
    return named([
      ...(begun?.valid ? [] : build(change, staged, leaf, begun)),
      { ...drop, statements: [...drop.statements, rename(staged)] },
    ]);
  });
  return { steps, kept };
}

function isSame({ normalized, declared }: ShapeChange, index: IndexSpec, found: Index): boolean {
  const [wanted, has] = [
    normalized.index(declaredDefinition(index, declared)),
    normalized.index(found.definition),
  ];
  if (
    !wanted ||
    !has ||
    index.unique !== found.unique ||
    wanted.method !== has.method ||
    has.nullsNotDistinct
  )
    return false;
  return (
    wanted.keys.length === has.keys.length &&
    wanted.keys.every((key, at) => {
      const [other, resolved] = [has.keys[at], found.keys[at]];
      // PostgreSQL prints neither an operator class nor a collation that is the default.
      const agrees = (field: "operatorClass" | "collation"): boolean =>
        key[field] === undefined ? other?.[field] === undefined : key[field] === resolved?.[field];
      return (
        normalized.sameValue(key.expression, other?.expression) &&
        key.descending === other?.descending &&
        key.nullsFirst === other.nullsFirst &&
        agrees("operatorClass") &&
        agrees("collation")
      );
    }) &&
    wanted.include.length === has.include.length &&
    wanted.include.every((column, at) => normalized.sameValue(column, has.include[at])) &&
    normalized.sameCondition(wanted.where, has.where)
  );
}

export function dropIndex(change: ShapeChange, { name, constraint }: Index): TransactionStep {
  const owner = constraint
    ? change.actual.constraints.find((each) => each.name === name)
    : undefined;
  if (owner) return dropConstraint(change, owner);
  return alterTable(change, `drop the index ${identifier(name)}`, [], {
    statements: [`DROP INDEX ${qualified({ ...change.table, name })}`],
    pauseMs: partitionCount(change) * CATALOG_MS.heavy,
  });
}

/** An index on the table alone, which becomes valid when each partition's has been built and attached. */
function build(
  change: ShapeChange,
  name: string,
  leaf: LeafIndex,
  begun: Index | undefined,
): Step[] {
  const { table, relation } = change;
  const existing =
    relation.partitions.length > 0 ? (change.ask(partitionIndexes(relation.oid)) ?? []) : [];
  const create = (index: string, on: QualifiedName, only = "ONLY "): string =>
    `CREATE ${leaf.unique ? "UNIQUE " : ""}INDEX ${identifier(index)} ON ${only}${qualified(on)} ${leaf.definition}`;
  const summary = `build the index ${identifier(name)}`;
  const createOn = (index: string, on: QualifiedName): Step =>
    transaction("alter-table", summary, {
      locks: [{ table: on, mode: "SHARE" }],
      statements: [create(index, on)],
    });

  // From the bottom up: an index that turns valid while attached would lock the one above it.
  const below = (branch: Branch, parentIndex: QualifiedName, whole: string | undefined): Step[] =>
    branch.partitions
      .filter(({ detachPending }) => !detachPending)
      .flatMap((partition) => {
        const attached = existing.find(
          (each) => whole && each.table === partition.oid && each.partOf === whole,
        );
        if (attached) return below(partition, attached.name, whole);
        const own = leafIndexName(partition.name, leaf);
        const found = existing.find((each) => sameName(each.name, own) && !each.partOf);
        const attach = transaction("alter-partition", summary, {
          // It is the index that gets locked, but every query on the partition locks its indexes.
          locks: [{ table: partition.name, mode: "ACCESS EXCLUSIVE" }],
          statements: [`ALTER INDEX ${qualified(parentIndex)} ATTACH PARTITION ${qualified(own)}`],
        });
        if (!partition.partitioning)
          return found?.valid ? [attach] : [buildLeafIndex(partition, leaf), attach];
        return [
          ...(found ? [] : [createOn(own.name, partition.name)]),
          ...below(partition, own, found && own.name),
          attach,
        ];
      });

  const top = { ...table, name };
  const remaining = begun ? below(relation, top, name) : [];
  if (remaining.length > 0) return remaining;
  // With nothing left to attach, an invalid index stays so.
  const restart = begun ? [dropIndex(change, begun)] : [];
  if (!descendants(relation).some(({ foreign }) => foreign)) {
    return [...restart, createOn(name, table), ...below(relation, top, undefined)];
  }
  // A foreign partition has no index to attach, so the table's must take up the others all at once.
  return [
    ...restart,
    ...buildOnLeaves(change, leaf),
    alterTable(change, summary, [], { statements: [create(name, table, "")], readsRows: true }),
  ];
}

function buildOnLeaves(change: ShapeChange, leaf: LeafIndex): Step[] {
  const leaves = leavesOf(change);
  const existing =
    leaves.length > 0 ? (change.ask(partitionIndexes(change.relation.oid)) ?? []) : [];
  return leaves
    .filter(
      ({ name }) =>
        !existing.some((each) => each.valid && sameName(each.name, leafIndexName(name, leaf))),
    )
    .map((partition) => buildLeafIndex(partition, leaf));
}

/** Each partition's unique index is built while writes go on; then they all become the key at once. */
export function planPrimaryKey(change: ShapeChange): Step[] {
  const { declared, actual, newName } = change;
  const found = actual.constraints.find(({ kind }) => kind === "primary key");
  if (!declared.primaryKey || isDeepStrictEqual(found?.columns.map(newName), declared.primaryKey))
    return [];
  const columns = identifierList(declared.primaryKey);
  const leaf = leafIndex("pkey", true, `USING btree (${columns})`);
  const summary = `make (${columns}) the primary key`;
  const base = alterTable(change, summary, [`ADD PRIMARY KEY (${columns})`], {
    readsRows: true,
    pauseMs: partitionCount(change) * CATALOG_MS.heavy * 2,
  });
  const promotions = leavesOf(change).map(
    ({ name }) =>
      `ALTER TABLE ${qualified(name)} ADD PRIMARY KEY USING INDEX ${identifier(leafIndexName(name, leaf).name)}`,
  );
  return [
    ...buildOnLeaves(change, leaf).map((each) => ({ ...each, headline: summary })),
    {
      ...base,
      statements: [
        ...(found ? dropConstraint(change, found).statements : []),
        ...promotions,
        ...base.statements,
      ],
    },
  ];
}
