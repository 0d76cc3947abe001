import { hasUserTriggers } from "../../inspect/questions/catalog-questions";
import type { KeyRange } from "../../model/keys/key-range";
import type { Partition } from "../../model/snapshot/relation";
import { call } from "../../model/sql/call";
import { qualified, type QualifiedName } from "../../model/sql/quote";
import {
  type Step,
  type StepThatRuns,
  transaction,
  type TransactionStep,
} from "../../model/step/step";
import { recordLevel, sweepGoesOn } from "../steps/bookkeeping";
import { detachLocks, lockOn } from "../steps/locks";
import { hasForeignKeys, isReferredTo } from "../steps/referrers";
import { prepareDetach, detachSql } from "../steps/remove-partition";
import { type RangeLevel, type RangePartition, spanOf } from "../tree/level";

type NamedRange = KeyRange & { readonly name: QualifiedName };

/**
 * PostgreSQL refuses a concurrent detach beside a default partition. With foreign keys its patient
 * wait would extend to locks on other tables, behind a pooler its settings would leak, and Citus has none.
 */
export function detachPartition(
  level: RangeLevel,
  partition: RangePartition,
  bookkeeping: readonly string[],
): Step {
  const { relation } = level;
  const { locks, ...common } = { ...describeDetach(level, partition), bookkeeping };
  const detach = detachSql(level, partition.name);
  if (
    !level.defaultPartition &&
    !hasForeignKeys(relation) &&
    !isReferredTo(relation) &&
    level.server.direct &&
    !relation.distribution &&
    !partition.foreign
  ) {
    return { ...common, run: "concurrent", locks, statements: [`${detach} CONCURRENTLY`] };
  }
  return transaction(common.kind, common.summary, {
    ...common,
    preparation: prepareDetach(level, partition.name),
    locks: detachLocks(level, [partition], true),
    // Hidden rows must at no moment stop a delete.
    statements: [detach, ...(hasForeignKeys(relation) ? [call("make_inert", partition.name)] : [])],
    readsRows: isReferredTo(relation),
  });
}

/** Completes a concurrent detach that was cut off. Until then no other can start. */
export function finalizeDetach(level: RangeLevel, partition: RangePartition): Step {
  const summary = `finish detaching ${qualified(partition.name)}`;
  const parts = {
    ...describeDetach(level, partition),
    summary,
    statements: [`${detachSql(level, partition.name)} FINALIZE`],
  };
  return level.server.direct
    ? { ...parts, run: "standalone" }
    : transaction(parts.kind, summary, parts);
}

export function markExpiredUntil({ table, parent }: RangeLevel, { to }: KeyRange): string {
  return recordLevel(table, parent, { raise: { expired_until: to } });
}

// Suspending triggers blocks writes, so those batches must fit the lock budget.
const SWEEP_BATCH = { free: 5000, withTriggers: 300 };

/** Moves the late rows of an expired range out of the default partition, a batch at a time. */
export function sweepRows(
  level: RangeLevel,
  source: Partition,
  target: NamedRange,
  predicate: string,
): TransactionStep {
  const withTriggers = level.ask(hasUserTriggers(source.oid)) ?? true;
  const batch = withTriggers ? SWEEP_BATCH.withTriggers : SWEEP_BATCH.free;
  return transaction(
    "sweep-default",
    `move expired rows from ${qualified(source.name)} to ${qualified(target.name)}`,
    {
      headline: "move expired rows out of the default partition",
      subject: qualified(target.name),
      preparation: [call("pick_rows", source.name, target.name, predicate, batch)],
      locks: [
        {
          ...lockOn(source, withTriggers ? "SHARE ROW EXCLUSIVE" : "ROW EXCLUSIVE"),
          implicit: !withTriggers,
        },
      ],
      statements: [
        call("move_picked", source.name, target.name),
        sweepGoesOn(level.table, target.name),
      ],
      readsRows: withTriggers,
      repeats: true,
      range: spanOf(level, target),
    },
  );
}

function describeDetach(
  level: RangeLevel,
  partition: RangePartition,
): Pick<
  StepThatRuns<"concurrent">,
  "kind" | "summary" | "headline" | "subject" | "locks" | "range"
> {
  return {
    kind: "detach-partition",
    summary: `detach expired partition ${qualified(partition.name)}`,
    headline: "detach {partitions}",
    subject: qualified(partition.name),
    locks: [
      { table: level.parent, mode: "SHARE UPDATE EXCLUSIVE" },
      lockOn(partition, "ACCESS EXCLUSIVE"),
    ],
    range: spanOf(level, partition),
  };
}
