import { createHash } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { stagedKeys, uniqueKeysOf } from "../../inspect/questions/reference-questions";
import { PgPartitionError } from "../../model/error";
import { isDistributed, type Partition } from "../../model/snapshot/relation";
import type { Constraint } from "../../model/snapshot/shape";
import type { Snapshot } from "../../model/snapshot/snapshot";
import { foreignKeySql, referencedTable } from "../../model/spec/constraint-sql";
import type { ForeignKeySpec, ShapeSpec } from "../../model/spec/shape-spec";
import { identifier, identifierList, qualified, sameName } from "../../model/sql/quote";
import { transaction, type TransactionStep } from "../../model/step/step";
import { implicitLocks } from "../steps/locks";
import { leavesOf } from "../tree/partitions";
import { alterTable, CATALOG_MS, partitionCount, type ShapeChange } from "./shape-change";

export function assertReferencesExist({ ask, table }: Snapshot, { foreignKeys }: ShapeSpec): void {
  for (const [at, key] of foreignKeys.entries()) {
    const [target, { columns }] = [referencedTable(key), key.references];
    const found = sameName(target, table) ? undefined : ask(uniqueKeysOf(target));
    const unique = found?.[0]?.keys.some((each) =>
      isDeepStrictEqual(each.toSorted(), columns.toSorted()),
    );
    if (!found || unique) continue;
    const problem =
      found.length === 0 ? "does not exist" : `has no unique key on (${identifierList(columns)})`;
    throw new PgPartitionError(
      "missing",
      `foreignKeys[${at}]: ${qualified(target)} ${problem}. Create it first, or name what creates it in dependsOn.`,
    );
  }
}

/**
 * A key is added and validated on each partition while writes go on. Adding it to the table then
 * reads no rows.
 */
export function planForeignKeys(change: ShapeChange): TransactionStep[] {
  const { declared, actual } = change;
  const due = declared.foreignKeys
    .map((key) => ({ key, found: actual.constraints.find(({ name }) => name === key.name) }))
    .filter(({ key, found }) => !found || !isSame(change, key, found));
  const leaves = leavesOf(change);
  const staged = leaves.length > 0 ? (change.ask(stagedKeys(change.relation.oid)) ?? []) : [];
  const abandoned = staged.filter(({ name }) => !due.some(({ key }) => stagedName(key) === name));
  return [
    ...abandoned.flatMap(({ table, name }) =>
      leaves.filter(({ oid }) => oid === table).map((leaf) => unstage(change, leaf, name)),
    ),
    ...due.flatMap(({ key, found }) => {
      const name = stagedName(key);
      const summary = `${found ? "change" : "add"} the foreign key ${identifier(key.name)}`;
      const undo = leaves.map((leaf) => unstage(change, leaf, name, key));
      const perLeaf = leaves.flatMap((leaf) => {
        const state = staged.find((each) => each.table === leaf.oid && each.name === name);
        const [add, validate] = stage(leaf, { ...key, name }, summary);
        return state ? (state.validated ? [] : [validate]) : [add, validate];
      });
      return [...perLeaf, adopt(change, key, found, summary)].map((each) => ({ ...each, undo }));
    }),
  ];
}

function isSame({ newName, table }: ShapeChange, key: ForeignKeySpec, found: Constraint): boolean {
  const { references } = found;
  if (!references || !found.validated) return false;
  const own = sameName(referencedTable(key), table);
  return isDeepStrictEqual(
    [key.columns, referencedTable(key), key.references.columns, key.onDelete, key.onUpdate],
    [
      found.columns.map(newName),
      { ...references.table },
      own ? references.columns.map(newName) : references.columns,
      references.onDelete,
      references.onUpdate,
    ],
  );
}

function stagedName(key: ForeignKeySpec): string {
  return `pgpartition_key_${createHash("sha256").update(foreignKeySql(key)).digest("hex").slice(0, 8)}`;
}

function stage(
  { name }: Partition,
  key: ForeignKeySpec,
  summary: string,
): [TransactionStep, TransactionStep] {
  const alter = `ALTER TABLE ${qualified(name)}`;
  return [
    transaction("alter-partition", summary, {
      locks: [
        { table: name, mode: "SHARE ROW EXCLUSIVE" },
        ...implicitLocks([referencedTable(key)], "SHARE ROW EXCLUSIVE"),
      ],
      statements: [`${alter} ADD ${foreignKeySql(key)} NOT VALID`],
    }),
    transaction("validate", summary, {
      locks: [{ table: name, mode: "SHARE UPDATE EXCLUSIVE" }],
      statements: [`${alter} VALIDATE CONSTRAINT ${identifier(key.name)}`],
    }),
  ];
}

function unstage(
  { relation }: ShapeChange,
  { name }: Partition,
  constraint: string,
  key?: ForeignKeySpec,
): TransactionStep {
  return transaction(
    "alter-partition",
    `take back an unfinished foreign key on ${qualified(name)}`,
    {
      headline: "take back an unfinished foreign key on {partitions}",
      locks: [
        { table: name, mode: "ACCESS EXCLUSIVE" },
        ...implicitLocks(key ? [referencedTable(key)] : relation.references, "ACCESS EXCLUSIVE"),
      ],
      statements: [`ALTER TABLE ${qualified(name)} DROP CONSTRAINT IF EXISTS ${constraint}`],
    },
  );
}

function adopt(
  change: ShapeChange,
  key: ForeignKeySpec,
  old: Constraint | undefined,
  summary: string,
): TransactionStep {
  const clauses = [
    ...(old ? [`DROP CONSTRAINT ${identifier(old.name)}`] : []),
    `ADD ${foreignKeySql(key)}`,
  ];
  const base = alterTable(change, summary, clauses, {
    locks: implicitLocks(
      [referencedTable(key), ...(old?.references ? [old.references.table] : [])],
      "ACCESS EXCLUSIVE",
    ),
    readsRows: true,
    pauseMs: partitionCount(change) * CATALOG_MS.heavy * (clauses.length + 1),
  });
  // Applications match errors by the constraint's name, and a partition reports its own.
  // Citus renames none, and its shards report names of their own anyway.
  const renames = (isDistributed(change.relation) ? [] : leavesOf(change)).map(
    ({ name }) =>
      `ALTER TABLE ${qualified(name)} RENAME CONSTRAINT ${stagedName(key)} TO ${identifier(key.name)}`,
  );
  return {
    ...base,
    statements: [...base.statements, ...(renames.length > 0 ? [renames.join(";\n")] : [])],
  };
}
