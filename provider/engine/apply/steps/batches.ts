import { underTheirPaths } from "../../database/search-path";
import { PgPartitionError } from "../../model/error";
import { blocksApplication } from "../../model/step/lock";
import type { Step, TransactionStep } from "../../model/step/step";
import { isStale } from "./run-step";
import { stepScript } from "./run-transaction";
import { beginStep, type StepContext } from "./step-context";

// More would fill the shared lock table.
const TABLES_PER_BATCH = 50;
const FEWEST_WORTH_IT = 20;

const canShare = (step: Step | undefined): step is TransactionStep =>
  step?.run === "transaction" &&
  step.kind === "create-partition" &&
  !step.locks.some(blocksApplication);

/** Each run of new partitions that hold up no query, and each other step alone. */
export function inRuns(steps: readonly Step[]): Step[][] {
  const runs: Step[][] = [];
  for (const step of steps) {
    const run = runs.at(-1);
    if (run && canShare(run[0]) && canShare(step)) run.push(step);
    else runs.push([step]);
  }
  return runs;
}

/**
 * Commits a long run many steps at a time, and returns how many of them it has. Attaching takes as
 * long as creating, so each batch creates its tables while the one before it attaches.
 */
export async function commitInBatches(context: StepContext, run: readonly Step[]): Promise<number> {
  if (run.length < FEWEST_WORTH_IT || !run.every(canShare)) return 0;
  let committed = 0;
  let [earlier, last] = [Promise.resolve(), Promise.resolve()];
  try {
    for (const batch of inBatches(run)) {
      await earlier;
      if (context.signal?.aborted) break;
      const next = commit(context, batch, last).then(() => void (committed += batch.length));
      // Its failure is picked up later, by whichever await comes to it.
      next.catch(() => undefined);
      [earlier, last] = [last, next];
    }
    await last;
  } catch (error) {
    await Promise.allSettled([earlier, last]);
    if (isStale(error) || !(error instanceof PgPartitionError) || error.code === "unreachable")
      throw error;
  }
  return committed;
}

function inBatches(run: readonly TransactionStep[]): TransactionStep[][] {
  const batches: TransactionStep[][] = [];
  let room = 0;
  for (const step of run) {
    const tables = step.creates?.tables ?? 1;
    if (tables > room) {
      batches.push([]);
      room = TABLES_PER_BATCH;
    }
    batches.at(-1)?.push(step);
    room -= tables;
  }
  return batches;
}

async function commit(
  context: StepContext,
  steps: readonly TransactionStep[],
  turn: Promise<void>,
): Promise<void> {
  const { database, journal, plan } = context;
  const all = (part: "preparation" | "statements" | "bookkeeping"): string[] =>
    steps.flatMap((step) => step[part]);
  const locks = new Map(
    steps.flatMap((step) => step.locks).map((lock) => [JSON.stringify(lock), lock]),
  );
  const attaching = {
    preparation: [],
    readsRows: false,
    locks: [...locks.values()],
    bookkeeping: all("bookkeeping"),
    statements: all("statements"),
  };
  const attempt = { number: 1, firstStartedAt: performance.now() };
  await database.write(async (session) => {
    // The weakest lock on the parent is held between the two messages, so a stalled client is cut off.
    await session.query(
      [
        "SET LOCAL idle_in_transaction_session_timeout = '30s'",
        ...underTheirPaths(plan, all("preparation")),
      ].join(";\n"),
    );
    await turn;
    return [...beginStep(context), ...stepScript(plan, attaching), journal.entry(steps, attempt)];
  });
  context.revision += 1;
}
