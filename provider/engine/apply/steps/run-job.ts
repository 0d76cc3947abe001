import { setTimeout as sleep } from "node:timers/promises";
import type { Database } from "../../database/connection/database";
import { hasState } from "../../database/connection/sql-state";
import { withConnection } from "../../database/connection/with-connection";
import { underTheirPaths } from "../../database/search-path";
import { readProgress } from "../../inspect/snapshot/read-records";
import { describeProgress } from "../../model/describe/describe-rewrite";
import { call } from "../../model/sql/call";
import { qualified } from "../../model/sql/quote";
import type { StepThatRuns } from "../../model/step/step";
import type { Attempt } from "./journal";
import { type StepContext, stopped } from "./step-context";

const PROGRESS_EVERY_MS = 3000;

/** A connection of its own holds the claim on a rewrite, so that the claim ends with this process. */
export function runJob(
  context: StepContext,
  step: StepThatRuns<"job" | "backfill">,
  attempt: Attempt,
): Promise<void> {
  const { rewrite } = step;
  // A pooler may have no second connection to give.
  if (rewrite === undefined || !context.plan.server.direct)
    return runStatements(context, step, attempt);
  return withConnection(context.database.settings, (connection) =>
    connection.streaming(async (session) => {
      await session.query(call("claim_rewrite", rewrite));
      await runStatements(context, step, attempt);
    }),
  );
}

/** Runs them side by side. That of a backfill is run by every worker until it is done. */
async function runStatements(
  context: StepContext,
  step: StepThatRuns<"job" | "backfill">,
  attempt: Attempt,
): Promise<void> {
  const { database, plan, journal, onProgress, signal } = context;
  const { workers, rowsPerSecond } = step;
  const copies = step.run === "backfill";
  const queue = copies ? Array<string>(workers).fill(step.statement) : [...step.statements];
  const [began, stop] = [performance.now(), new AbortController()];
  let rows = 0;

  const run = (
    connection: Database,
    statement: string,
  ): Promise<{ again?: boolean; copied?: string }[]> =>
    connection.write(() => underTheirPaths(plan, [statement]));
  const work = async (connection: Database): Promise<void> => {
    for (
      let statement = queue.shift();
      statement && !stop.signal.aborted;
      statement = queue.shift()
    ) {
      if (signal?.aborted) throw stopped(plan.table);
      const current = statement;
      const [row] = await run(connection, current).catch((error: unknown) => {
        // Indexes that are built side by side may choose the same name for a partition's.
        const nameTaken = hasState(error, "unique_violation", "duplicate_table");
        if (copies || workers === 1 || !nameTaken) throw error;
        return run(connection, current);
      });
      rows += Number(row?.copied ?? 0);
      if (row?.again) queue.unshift(current);
      const ahead = rowsPerSecond ? (1000 * rows) / rowsPerSecond - (performance.now() - began) : 0;
      if (row?.again && ahead > 0) await sleep(ahead, undefined, { signal }).catch(() => undefined);
    }
  };
  const report = async (): Promise<void> => {
    const copied =
      copies && step.copies
        ? await database.read((session) => readProgress(session, step.rewrite))
        : undefined;
    const progress = copied
      ? describeProgress(copied)
      : `${step.summary}, for ${Math.round((performance.now() - began) / 1000)} s now`;
    onProgress?.(`${qualified(plan.table)}: ${progress}`);
  };

  const timer =
    onProgress && setInterval(() => void report().catch(() => undefined), PROGRESS_EVERY_MS);
  const outcomes = await Promise.allSettled(
    Array.from({ length: Math.min(workers, queue.length) }, () =>
      withConnection(database.settings, work).catch((error: unknown) => {
        stop.abort();
        throw error;
      }),
    ),
  );
  clearInterval(timer);
  for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  await database.write(() => [
    ...(copies
      ? step.copies
        ? [`SET LOCAL pgpartition.rows_moved = ${rows}`]
        : []
      : step.bookkeeping),
    journal.entry(step, attempt),
  ]);
}
