import { setTimeout as sleep } from "node:timers/promises";
import { hasState } from "../../database/connection/sql-state";
import { PgPartitionError } from "../../model/error";
import { locksOf, type Step } from "../../model/step/step";
import { explainBlocked, explainTooSlow } from "./explain-blocked";
import type { Attempt } from "./journal";
import { runJob } from "./run-job";
import { runStandalone } from "./run-standalone";
import { runTransaction } from "./run-transaction";
import { runTransfer } from "./run-transfer";
import { runWait } from "./run-wait";
import { type StepContext, stopped } from "./step-context";

// Each try of a step that is too slow holds up the application for nothing, so there are few.
const SLOW_ATTEMPTS = 8;

export function isStale(error: unknown): boolean {
  return hasState(error, "stale_plan", "needs_fallback");
}

export function backOff(attempt: number): Promise<void> {
  return sleep(Math.min(1000, 25 * 2 ** attempt) * (0.5 + Math.random() / 2));
}

/** Runs one step, and its fallback or its undo if it fails. Failures are journalled. */
export async function runStep(context: StepContext, step: Step): Promise<void> {
  try {
    while (await runWithRetries(context, step, context.signal));
  } catch (error) {
    if (hasState(error, "needs_fallback")) {
      for (const other of step.fallback ?? step.undo ?? []) await runStep(context, other);
    } else if (error instanceof PgPartitionError && !isStale(error) && !canResume(step, error)) {
      // What an undo leaves, the next plan finds.
      const unstoppable = { ...context, signal: undefined };
      for (const undo of step.undo ?? []) await runStep(unstoppable, undo).catch(() => undefined);
      context.revision = unstoppable.revision;
    }
    throw error;
  }
}

/** Whether a failure says nothing about the step itself, so that the rest of the run would meet it too. */
export function isTransient({ code }: PgPartitionError): boolean {
  return ["blocked", "busy", "unreachable", "login"].includes(code);
}

/** Long work that was only interrupted is kept for the next run. */
function canResume({ run }: Step, error: PgPartitionError): boolean {
  return (run === "job" || run === "backfill") && isTransient(error);
}

/** Tries again while the step cannot get its locks. Returns whether it has more to do. */
async function runWithRetries(
  context: StepContext,
  step: Step,
  signal?: AbortSignal,
): Promise<boolean> {
  const { journal, plan } = context;
  const firstStartedAt = performance.now();
  let slowAttempts = 0;
  let firstFailedAt: number | undefined;
  for (let number = 1; ; number += 1) {
    if (signal?.aborted) throw stopped(plan.table);
    const attempt = { number, firstStartedAt };
    try {
      return await runOnce(context, step, attempt);
    } catch (error) {
      if (!(error instanceof PgPartitionError) || isStale(error) || error.code === "unreachable") {
        throw error;
      }
      const timedOut = hasState(error, "query_canceled");
      const slow = timedOut && step.readsRows === true;
      const slowToLock = timedOut && !slow && locksOf(step).some(({ subtree }) => subtree);
      const blocked =
        error.code === "blocked" || hasState(error, "deadlock_detected") || slowToLock;
      // A job may have worked for hours before it first has to wait.
      const inTime =
        performance.now() -
          (firstFailedAt ??= step.workers === undefined ? firstStartedAt : performance.now()) <
        plan.timeouts.retryTimeoutMs;
      if (inTime && (blocked || (slow && ++slowAttempts < SLOW_ATTEMPTS))) {
        await backOff(number);
        continue;
      }
      const failure = blocked
        ? await explainBlocked(context, step, error)
        : slow
          ? explainTooSlow(plan, step, error)
          : new PgPartitionError(error.code, `Could not ${step.summary}: ${error.message}`, {
              cause: error,
            });
      await journal.recordFailure(step, attempt, failure).catch(() => undefined);
      throw failure;
    }
  }
}

/** Returns whether the step has more to do. */
async function runOnce(context: StepContext, step: Step, attempt: Attempt): Promise<boolean> {
  switch (step.run) {
    case "transaction":
      return runTransaction(context, step, attempt);
    case "concurrent":
    case "standalone":
      await runStandalone(context, step, attempt);
      return false;
    case "job":
    case "backfill":
      await runJob(context, step, attempt);
      return false;
    case "wait":
      await runWait(context, step, attempt);
      return false;
    case "transfer":
      await runTransfer(context, step, attempt);
      return false;
  }
}
