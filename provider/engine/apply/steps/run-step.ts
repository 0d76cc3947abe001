import { setTimeout as sleep } from "node:timers/promises";
import type { Session } from "../../database/connection/database";
import { hasState } from "../../database/connection/sql-state";
import { ADVISORY_LOCK_CLASS } from "../../database/install-catalog";
import { PgPartitionError } from "../../model/error";
import { regclass, searchPathFor } from "../../model/sql/quote";
import { blocksApplication } from "../../model/step/lock";
import type { Step } from "../../model/step/step";
import { usableBudgetMs } from "../../plan/rules/pause";
import { explainBlocked, explainTooSlow } from "./explain-blocked";
import type { Attempt } from "./journal";
import { runJob } from "./run-job";
import { runTransfer } from "./run-transfer";
import type { StepContext } from "./step-context";
import { beginStep, stepScript } from "./step-script";

// Each try of a step that is too slow holds up the application for nothing, so there are few.
const SLOW_ATTEMPTS = 8;

export function isStale(error: unknown): boolean {
  return hasState(error, "stale_plan");
}

export function backOff(attempt: number): Promise<void> {
  return sleep(Math.min(1000, 25 * 2 ** attempt) * (0.5 + Math.random() / 2));
}

/** Runs one step, and its undo if it fails. Failures are journalled. */
export async function runStep(context: StepContext, step: Step): Promise<void> {
  try {
    while (await runWithRetries(context, step, context.signal));
  } catch (error) {
    if (isStale(error) || !(error instanceof PgPartitionError)) throw error;
    // What an undo leaves, the next plan finds.
    for (const undo of step.undo ?? []) await runWithRetries(context, undo).catch(() => undefined);
    throw error;
  }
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
    if (signal?.aborted)
      throw new PgPartitionError("busy", "The run was stopped. The next one carries on.");
    const attempt = { number, firstStartedAt };
    try {
      if (step.transfer) await runTransfer(context, step, step.transfer, attempt);
      else if (step.job) await runJob(context, step, attempt);
      else if (step.standalone) await runStandalone(context, step, attempt);
      else return await runTransaction(context, step, attempt);
      return false;
    } catch (error) {
      if (!(error instanceof PgPartitionError) || isStale(error) || error.code === "unreachable") {
        throw error;
      }
      const timedOut = hasState(error, "query_canceled");
      const slow = timedOut && step.readsRows === true;
      const slowToLock = timedOut && !slow && step.locks.some(({ subtree }) => subtree);
      const blocked =
        error.code === "blocked" || hasState(error, "deadlock_detected") || slowToLock;
      // A job may have worked for hours before it first has to wait.
      const inTime =
        performance.now() - (firstFailedAt ??= step.job ? performance.now() : firstStartedAt) <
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

async function runTransaction(
  context: StepContext,
  step: Step,
  attempt: Attempt,
): Promise<boolean> {
  const { database, journal, plan } = context;
  const [last] = await database.write<{ again?: boolean }>(() => [
    ...beginStep(context),
    ...stepScript(plan, step),
    journal.entry(step, attempt),
  ]);
  context.revision += 1;
  return step.repeats === true && last?.again === true;
}

/**
 * The intent is committed first, so a run that dies half-way is finished from the catalogs. A
 * session lock keeps other runners out meanwhile, and ends with the connection.
 */
async function runStandalone(context: StepContext, step: Step, attempt: Attempt): Promise<void> {
  const { database, journal, plan } = context;
  const concurrent = step.standalone === "concurrent";
  await database.exclusiveSession(async (session) => {
    const commit = async (statements: readonly string[]): Promise<void> => {
      await session.query([...beginStep(context), ...statements].join(";"));
      context.revision += 1;
    };
    await session.query(`SELECT pg_advisory_lock(${ADVISORY_LOCK_CLASS}, ${journal.tableId})`);
    if (concurrent) await assertNoDirectUser(session, step);
    await commit(step.bookkeeping);
    const wait = concurrent
      ? Math.ceil(plan.timeouts.retryTimeoutMs)
      : usableBudgetMs(plan.timeouts);
    await session.query(
      `SET lock_timeout = ${wait}; SET search_path = ${searchPathFor(plan.table.schema)}`,
    );
    for (const statement of step.statements) await session.query(statement);
    await commit([journal.entry(step, attempt)]);
  });
}

// A concurrent step outwaits the users of the parent, and then locks the partition. Behind one who
// holds the partition alone, that last wait would be long, and others would queue behind it.
async function assertNoDirectUser(session: Session, step: Step): Promise<void> {
  const parent = step.locks[0]?.table;
  const partitions = step.locks.filter(blocksApplication).map(({ table }) => regclass(table));
  if (!parent || partitions.length === 0) return;
  const users = await session.query(`
    SELECT FROM pg_locks
     WHERE database = (SELECT oid FROM pg_database WHERE datname = current_database())
       AND relation IN (${regclass(parent)}, ${partitions.join(", ")})
       AND mode <> 'ShareUpdateExclusiveLock'
     GROUP BY virtualtransaction HAVING NOT bool_or(relation = ${regclass(parent)})`);
  if (users.length > 0) throw new PgPartitionError("blocked", "The partition is in use.");
}
