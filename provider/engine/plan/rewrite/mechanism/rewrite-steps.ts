import { estimatedRows, totalBytes } from "../../../inspect/questions/storage-questions";
import type { Question } from "../../../model/snapshot/question";
import type { Branch, LinkedTable } from "../../../model/snapshot/relation";
import type { Rewrite } from "../../../model/snapshot/rewrite";
import type { Snapshot } from "../../../model/snapshot/snapshot";
import { DEFAULT_PARALLEL } from "../../../model/spec/convert-spec";
import type { TableSpec, Timeouts } from "../../../model/spec/table-spec";
import { call } from "../../../model/sql/call";
import { literal } from "../../../model/sql/quote";
import type { Lock, LockMode } from "../../../model/step/lock";
import {
  job,
  type Step,
  type StepThatRuns,
  transaction,
  type TransactionStep,
} from "../../../model/step/step";
import { kindOf } from "../../layout/replacement";
import { implicitLocks } from "../../steps/locks";

// The steps that every rewrite takes, from its capture to the moment before its swap, and after it.
// routines/rewrite has what they call.

/** A rewrite, and what its steps need to know of its surroundings. */
export interface RewriteContext extends Pick<Snapshot, "ask"> {
  readonly rewrite: Pick<Rewrite, "name" | "purpose" | "phase" | "handover">;
  /** In words. */
  readonly what: string;
  /** The tables whose writes are captured. */
  readonly captured: readonly Lock[];
  readonly sources: readonly Branch[];
  /** The tables that the sources have foreign keys to. */
  readonly references: readonly LinkedTable[];
  readonly timeouts: Timeouts;
  readonly spec?: TableSpec;
}

const BATCH = { blocks: 512, bytes: 512 * 8192, rowsToABlock: 100 };

export function workersOf({ spec }: Pick<RewriteContext, "spec">): number {
  return spec?.rewrite?.parallel ?? spec?.convert?.parallel ?? DEFAULT_PARALLEL;
}

function locked({ captured }: Pick<RewriteContext, "captured">, mode: LockMode): Lock[] {
  return captured.map((lock) => ({ ...lock, mode, implicit: true }));
}

type Named = Pick<RewriteContext, "rewrite" | "what" | "captured" | "references">;

/** A step whose preparation lists statements, which it then runs for as many steps as they take. */
function queued(
  { rewrite }: Named,
  summary: string,
  routine: string,
  locks: readonly Lock[],
): TransactionStep {
  return transaction(kindOf(rewrite.purpose), summary, {
    headline: "",
    preparation: [call(routine, rewrite.name)],
    locks,
    statements: ["SELECT * FROM pgpartition.run_queue()"],
    repeats: true,
  });
}

export function rewriteJob(
  { rewrite }: Named,
  summary: string,
  ...routines: string[]
): StepThatRuns<"job"> {
  const statements = routines.map((routine) => call(routine, rewrite.name));
  return job(kindOf(rewrite.purpose), summary, statements, { headline: "", rewrite: rewrite.name });
}

export function capture(context: Named): Step {
  return queued(
    context,
    `capture the writes to ${context.what}`,
    "queue_capture",
    locked(context, "SHARE ROW EXCLUSIVE"),
  );
}

/** Copies the rows in batches, which a later run need not repeat. */
export function backfill(context: RewriteContext): Step[] {
  const { rewrite, sources, spec, ask } = context;
  const total = (question: (oid: number) => Question<number>): number =>
    sources.reduce((sum, { oid }) => sum + (ask(question(oid)) ?? 0), 0);
  const copies = { rows: total(estimatedRows), bytes: total(totalBytes) };
  const rowsPerSecond = spec?.rewrite?.rowsPerSecond ?? spec?.convert?.rowsPerSecond;
  const blocks = Math.min(
    BATCH.blocks,
    Math.ceil((rowsPerSecond ?? Infinity) / BATCH.rowsToABlock / 4),
  );
  return [
    {
      ...rewriteJob(context, `divide ${context.what} into batches`),
      statements: [call("divide_rewrite", rewrite.name, blocks)],
    },
    {
      run: "backfill",
      kind: kindOf(rewrite.purpose),
      summary: `copy ${context.what}`,
      headline: "",
      rewrite: rewrite.name,
      statement: `SELECT * FROM pgpartition.copy_next_batch(${literal(rewrite.name)})`,
      workers: copies.bytes > BATCH.bytes ? workersOf(context) : 1,
      rowsPerSecond,
      copies,
    },
  ];
}

export function reconcile(context: Named): StepThatRuns<"job"> {
  return rewriteJob(
    context,
    `copy again the rows of ${context.what} that have changed`,
    "reconcile_rewrite",
  );
}

export function prove(context: Named): StepThatRuns<"job"> {
  return rewriteJob(
    context,
    `compare ${context.what} with the copy`,
    "index_keyless_target",
    "prove_rewrite",
  );
}

function outwait({ rewrite, timeouts, what }: RewriteContext, withStandbys: boolean): Step {
  return {
    run: "wait",
    kind: kindOf(rewrite.purpose),
    summary: `outwait the snapshots that are older than the copy of ${what}`,
    headline: "",
    statement: call("outwait_snapshots", timeouts.retryTimeoutMs, withStandbys),
  };
}

/** From a proven copy to one that every snapshot sees as it sees the sources. */
export function bringLevel(context: RewriteContext): Step[] {
  const { rewrite, what } = context;
  const ready = rewriteJob(context, `make the copy of ${what} ready`, "ready_targets");
  const renew = queued(
    context,
    `shorten the log of ${what}`,
    "queue_log_renewal",
    locked(context, "SHARE"),
  );
  if (rewrite.handover === "remote") return [ready, renew];
  if (rewrite.handover === "tally") return [ready, outwait(context, false)];
  if (rewrite.handover === "quiet") return [ready, renew, outwait(context, true)];
  const mirror = transaction(
    kindOf(rewrite.purpose),
    `make each write to ${what} in the copy too`,
    {
      headline: "",
      preparation: [call("queue_mirror", rewrite.name)],
      locks: locked(context, "SHARE"),
      statements: [call("run_whole_queue")],
      readsRows: true,
    },
  );
  return [
    // The mirror costs the application more than the log, so long transactions are outwaited before it too.
    ...(rewrite.phase === "mirroring" ? [] : [outwait(context, false), ready, renew, mirror]),
    { ...outwait(context, true), undo: [endMirror(context)] },
  ];
}

/** Gives the copy its foreign keys, enforced and not yet validated. */
export function stageKeys(context: Named): Step {
  const locks = [
    ...locked(context, "SHARE"),
    ...implicitLocks(context.references, "SHARE ROW EXCLUSIVE"),
  ];
  return {
    ...queued(
      context,
      `give the copy of ${context.what} its foreign keys`,
      "queue_foreign_keys",
      locks,
    ),
    undo: [endMirror(context)],
  };
}

export function endMirror(context: Named): Step {
  const locks = [
    ...locked(context, "SHARE"),
    ...implicitLocks(context.references, "ACCESS EXCLUSIVE"),
  ];
  return queued(
    context,
    `go back to logging the writes to ${context.what}`,
    "queue_mirror_end",
    locks,
  );
}

/** Clears up after a swap. Before it, this cancels. */
export function endRewrite(context: Named, summary: string): Step[] {
  const { rewrite, what } = context;
  const isSwapped = rewrite.phase === "swapped";
  const locks = locked(context, "ACCESS EXCLUSIVE");
  return [
    ...(isSwapped ? [] : [endMirror(context)]),
    queued(
      context,
      `stop capturing the writes to ${what}`,
      "queue_release",
      isSwapped ? locks.slice(-1) : locks,
    ),
    transaction(kindOf(rewrite.purpose), summary, {
      headline: isSwapped || rewrite.purpose === "convert" ? "" : undefined,
      preparation: [call("end_rewrite", rewrite.name)],
    }),
  ];
}
