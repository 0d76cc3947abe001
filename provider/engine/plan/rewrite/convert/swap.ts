import { createHash } from "node:crypto";
import { dependentsSql } from "../../../inspect/questions/dependents";
import { PgPartitionError } from "../../../model/error";
import { call } from "../../../model/sql/call";
import {
  identifier,
  literal,
  qualified,
  type QualifiedName,
  sameName,
} from "../../../model/sql/quote";
import type { Lock } from "../../../model/step/lock";
import type { Step, TransactionStep } from "../../../model/step/step";
import { passDownSql } from "../../rules/inheritance";
import { beyondBudget } from "../../rules/pause";
import { implicitLocks } from "../../steps/locks";
import { descendants } from "../../tree/partitions";
import { type ConversionContext, convertStep } from "./conversion-context";
import { recordPlainForm, updateConversion } from "./conversion-record";
import { renameIndexSql } from "./index-copies";

/** What a method adds to the swap. */
export interface SwapParts {
  readonly oldName: QualifiedName;
  /** How many partitions the new table will have. */
  readonly partitions: number;
  readonly preparation?: readonly string[];
  /** While the tables still have their names. */
  readonly first: readonly string[];
  /** For each index: its name, its copy's, and what the old one is called from now on, if it stays. */
  readonly indexes: readonly {
    readonly name: string;
    readonly copy: string;
    readonly retired?: string;
  }[];
  /** Once they have changed names, and before what depends on the table is tied to the new one. */
  readonly then: readonly string[];
  readonly last?: readonly string[];
  /** Whether the old table keeps its own foreign keys. */
  readonly keepsKeys: boolean;
  /** Whether the new one has them already. */
  readonly hasKeys?: boolean;
  /** Whether the old table can keep its identity columns for now. */
  readonly keepsIdentity: boolean;
  readonly extraMs?: number;
  readonly undo?: readonly Step[];
}

// Milliseconds under the lock: for the swap as such, and for each partition and each thing on it.
const SWAP_MS = { base: 8, partition: 0.15, trigger: 0.15, foreignKey: 0.5, adoption: 0.25 };

/** With `hasKeys`, the table's own foreign keys to others are on the new partitions already. */
export function swapPauseMs(
  { dependents, table, options, relation }: ConversionContext,
  partitions: number,
  hasKeys = false,
): number {
  const { items, keys } = dependents;
  const triggers = items.filter(({ kind }) => kind === "trigger").length;
  const staged = keys
    .filter((key) => !hasKeys || sameName(key.references, table))
    .reduce((sum, key) => sum + key.leaves * partitions, 0);
  return (
    SWAP_MS.base * (options.keepOriginal ? 1.5 : 1) +
    partitions * (SWAP_MS.partition + triggers * SWAP_MS.trigger) +
    descendants(relation).length * SWAP_MS.partition +
    staged * SWAP_MS.foreignKey
  );
}

/** The one moment at which queries wait: the new table takes the name, and all that goes with it. */
export function swapStep(context: ConversionContext, parts: SwapParts): TransactionStep {
  const { table, targetName, dependents, relation, server, timeouts } = context;
  const { items, keys, identityIndex } = dependents;
  const name = qualified(table);
  const carried = items.filter(({ routes }) => !routes || dependents.children.length === 0);
  const released = keys.filter((key) => !parts.keepsKeys || sameName(key.references, table));
  const views = items.flatMap(({ kind, locks }) => (kind === "view" && locks ? locks : []));
  const others = [
    ...items.flatMap(({ locks }) => locks ?? []),
    ...keys.flatMap((key) => [key.table, key.references]),
  ].filter((each) => !sameName(each, table));

  const pauseMs = swapPauseMs(context, parts.partitions, parts.hasKeys) + (parts.extraMs ?? 0);
  const adoptionMs = Math.max(
    0,
    ...keys.map((key) => key.leaves * parts.partitions * SWAP_MS.adoption),
  );
  const excess = beyondBudget(Math.max(pauseMs, adoptionMs), timeouts);
  if (excess) throw new PgPartitionError("refused", `To swap ${name} for its new form ${excess}`);
  const newName = { schema: table.schema, name: targetName.name };
  const { plainForm } = dependents;
  const source: Lock = {
    table,
    mode: "ACCESS EXCLUSIVE",
    subtree: relation.partitions.length + dependents.children.length > 0,
    implicit: true,
  };
  const hash = createHash("sha256").update(dependents.text).digest("hex");
  const owed = keys.map(({ table: of, name: key, definition, references, comment }) => ({
    table: of,
    name: key,
    definition,
    references,
    comment,
  }));
  return convertStep(`swap ${name} for its new form`, {
    preparation: [
      call("await_other_swaps"),
      ...(parts.preparation ?? []),
      `LOCK TABLE ${name} IN SHARE UPDATE EXCLUSIVE MODE`,
    ],
    bookkeeping: [
      `SELECT pgpartition.assert_unchanged(encode(sha256(convert_to((${dependentsSql(relation.oid, server)}), 'UTF8')), 'hex'), ${literal(hash)})`,
      ...context.bookkeeping.swap,
      ...(relation.partitioning ? [] : [recordPlainForm(table, plainForm)]),
      updateConversion(table, `phase = 'swapped', owed_keys = ${literal(JSON.stringify(owed))}`),
    ],
    locks: [
      source,
      ...implicitLocks(
        [...new Map(others.map((each) => [qualified(each), each])).values()],
        "ACCESS EXCLUSIVE",
      ),
    ],
    statements: [
      // Queries lock a view before its table. LOCK TABLE on one would take in all that it reads.
      ...views.map((view) => call("lock_view", view)),
      `LOCK TABLE ${name}`,
      ...parts.first,
      ...items.flatMap(({ release }) => release ?? []),
      ...released.map(
        (key) => `ALTER TABLE ${qualified(key.table)} DROP CONSTRAINT ${identifier(key.name)}`,
      ),
      call("hand_over_sequences", table, newName, parts.keepsIdentity),
      ...parts.indexes.flatMap(({ name: index, copy, retired }) => [
        ...(retired ? [renameIndexSql(table.schema, index, retired)] : []),
        renameIndexSql(table.schema, copy, index),
      ]),
      `ALTER TABLE ${name} RENAME TO ${identifier(parts.oldName.name)}`,
      `ALTER TABLE ${qualified(newName)} RENAME TO ${identifier(table.name)}`,
      ...parts.then,
      ...(identityIndex
        ? [
            `ALTER TABLE ${name} REPLICA IDENTITY USING INDEX ${identifier(identityIndex)}`,
            passDownSql(table, table),
          ]
        : []),
      ...keys.map((key) => call("stage_foreign_key", key.table, key.name, key.definition)),
      ...carried.flatMap(({ restore }) => restore ?? []),
      ...(parts.last ?? []),
      call("settle_sequences"),
    ],
    readsRows: true,
    pauseMs,
    undo: parts.undo,
    replans: true,
  });
}
