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
import { inheritSql } from "../../rules/inheritance";
import { beyondBudget } from "../../rules/pause";
import { implicitLocks } from "../../steps/locks";
import { type ConversionContext, convertStep } from "./conversion-context";
import { updateConversion } from "./conversion-record";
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
  readonly extraMs?: number;
  readonly undo?: readonly Step[];
}

// Milliseconds under the lock: for the swap as such, and for each partition and each thing on it.
const SWAP_MS = { base: 8, partition: 0.15, trigger: 0.15, foreignKey: 0.5 };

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

  const triggers =
    carried.filter(({ kind }) => kind === "trigger").length +
    (context.options.keepOriginal ? 1 : 0);
  const staged = keys.reduce((sum, key) => sum + key.leaves * parts.partitions, 0);
  const pauseMs =
    SWAP_MS.base +
    parts.partitions * (SWAP_MS.partition + triggers * SWAP_MS.trigger) +
    staged * SWAP_MS.foreignKey +
    (parts.extraMs ?? 0);
  const excess = beyondBudget(pauseMs, timeouts);
  if (excess) throw new PgPartitionError("refused", `To swap ${name} for its new form ${excess}`);

  const source: Lock = {
    table,
    mode: "ACCESS EXCLUSIVE",
    subtree: relation.partitions.length + dependents.children.length > 0,
    implicit: true,
  };
  const hash = createHash("sha256").update(dependents.text).digest("hex");
  const owed = keys.map(({ table: of, name: key, definition, references }) => ({
    table: of,
    name: key,
    definition,
    references,
  }));
  return convertStep(`swap ${name} for its new form`, {
    preparation: [
      ...(parts.preparation ?? []),
      inheritSql(targetName, table),
      `LOCK TABLE ${name} IN SHARE UPDATE EXCLUSIVE MODE`,
    ],
    bookkeeping: [
      `SELECT pgpartition.assert_unchanged(encode(sha256(convert_to((${dependentsSql(relation.oid, server)}), 'UTF8')), 'hex'), ${literal(hash)})`,
      ...context.bookkeeping.swap,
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
      call("hand_over_sequences", table, targetName),
      ...parts.indexes.flatMap(({ name: index, copy, retired }) => [
        ...(retired ? [renameIndexSql(table.schema, index, retired)] : []),
        renameIndexSql(table.schema, copy, index),
      ]),
      `ALTER TABLE ${name} RENAME TO ${identifier(parts.oldName.name)}`,
      `ALTER TABLE ${qualified(targetName)} RENAME TO ${identifier(table.name)}`,
      ...parts.then,
      ...(identityIndex
        ? [
            `ALTER TABLE ${name} REPLICA IDENTITY USING INDEX ${identifier(identityIndex)}`,
            inheritSql(table, table),
          ]
        : []),
      ...keys.map((key) => call("stage_foreign_key", key.table, key.name, key.definition)),
      ...carried.flatMap(({ restore }) => restore ?? []),
      ...(parts.last ?? []),
    ],
    readsRows: true,
    pauseMs,
    undo: parts.undo,
    replans: true,
  });
}
