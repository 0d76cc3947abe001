import { setTimeout as sleep } from "node:timers/promises";
import type { Database, ExclusiveSession } from "../../database/connection/database";
import type { ConnectionSettings } from "../../database/connection/settings/resolve-connection";
import { hasState, serverError } from "../../database/connection/sql-state";
import { withConnection } from "../../database/connection/with-connection";
import { PgPartitionError } from "../../model/error";
import { formatMilliseconds } from "../../model/keys/duration";
import { nextTime, parseCron } from "../../model/spec/cron";
import { identifier, literal } from "../../model/sql/quote";
import { type Output, RELEASES_LOCKS, runScript } from "./run-script";

export interface Claim {
  readonly id: string;
  readonly runId: string;
  readonly lock: string;
  readonly input: string;
  readonly cron: string | null;
  readonly remote: string | null;
  readonly attempts: number;
  readonly timeoutMs: number | null;
  readonly expired: boolean;
  readonly startMs: number;
}

export interface TaskContext {
  readonly database: Database;
  /** By their names in lower case. */
  readonly remotes: ReadonlyMap<string, ConnectionSettings>;
  readonly pollMs: number;
  /** Gives up the running tasks, for another worker to run again. */
  readonly abandon: AbortSignal;
}

export type TaskEnd = "done" | "failed" | "expired" | "cancelled" | "abandoned";

interface TaskResult {
  readonly end: TaskEnd;
  readonly error?: string;
}

/** A task that brings down its worker or its connection must not do so for ever. */
const MAX_ATTEMPTS = 5;

// The session has the settings of its database and role, which are for the tasks.
const OWN_SETTINGS =
  "SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = 0; SET LOCAL search_path = pg_catalog, pg_temp";

function keepBooks<Row>(session: ExclusiveSession, sql: string): Promise<Row[]> {
  return session.query(
    `BEGIN ISOLATION LEVEL READ COMMITTED, READ WRITE; ${OWN_SETTINGS}; ${sql}; COMMIT`,
  );
}

/** A failure of the worker's own, as against the task's. */
class WorkerFault extends Error {}

export async function claimTask(
  session: ExclusiveSession,
  { remotes }: TaskContext,
): Promise<Claim | undefined> {
  const [claim] = await keepBooks<Claim>(
    session,
    `SELECT
       (claimed).id,
       run_id AS "runId",
       pgpartition.task_lock((claimed).id)::text AS lock,
       (claimed).input,
       (claimed).cron,
       lower((claimed).remote) AS remote,
       (claimed).attempts,
       (extract(epoch FROM (claimed).start) * 1000)::float8 AS "startMs",
       (extract(epoch FROM (claimed).timeout) * 1000)::float8 AS "timeoutMs",
       coalesce(
         (claimed).attempts = 1 AND (claimed).plan + (claimed).expires_after < (claimed).start,
         false) AS expired
     FROM pgpartition.claim_task(ARRAY[${[...remotes.keys()].map(literal).join(", ")}]::text[])
     WHERE run_id IS NOT NULL`,
  );
  return claim;
}

const roleSql = ({ role }: ConnectionSettings): string =>
  `SET ROLE ${role ? identifier(role) : "NONE"}`;

/** Gives a session the settings of a new one, and lets go of its locks. */
export async function resetSession(
  session: ExclusiveSession,
  settings: ConnectionSettings,
): Promise<void> {
  await session.query("DISCARD ALL");
  await session.query(
    // The session holds a task's lock, and waits for the worker between statements.
    `${roleSql(settings)}; SET tcp_keepalives_idle = 30; SET tcp_keepalives_interval = 10;
     SET idle_session_timeout = 0; SET idle_in_transaction_session_timeout = 0`,
  );
  // Ends the query of a worker that has died. Not every operating system can.
  await session.query("SET client_connection_check_interval = '1s'").catch(() => undefined);
}

/** Runs a task whose lock `session` holds, and records how it ended. If that fails, it throws, and the task is tried again. */
export function runTask(
  session: ExclusiveSession,
  claim: Claim,
  context: TaskContext,
): Promise<TaskResult> {
  if (claim.remote !== null || !RELEASES_LOCKS.test(claim.input))
    return runAndRecord(session, claim, context);
  // Until the session has its lock back, only this keeps another from running the task again.
  const { settings } = context.database;
  return withConnection(settings, (database) =>
    database.exclusiveSession(async (guard) => {
      await resetSession(guard, settings);
      await keepBooks(
        guard,
        `SELECT pg_advisory_lock_shared(pgpartition.lock_class('task guard'), hashint8(${claim.id}))`,
      );
      return runAndRecord(session, claim, context);
    }),
  );
}

async function runAndRecord(
  session: ExclusiveSession,
  claim: Claim,
  context: TaskContext,
): Promise<TaskResult> {
  const began = Date.now();
  let end: TaskEnd = "cancelled";
  let cron: string | undefined;
  const finishSql = (state: TaskEnd, output?: Output, error?: string): string => {
    const next = cron && nextTime(cron, new Date(claim.startMs + Date.now() - began));
    const values = [
      claim.id,
      claim.runId,
      state,
      output?.value(),
      error,
      output?.rows,
      next ? next.toISOString() : undefined,
    ];
    return `SELECT pgpartition.finish_task(${values.map(literal).join(", ")}) AS wanted`;
  };
  const record = async (
    state: TaskEnd,
    {
      output,
      error,
      inTransaction = false,
    }: { output?: Output; error?: string; inTransaction?: boolean } = {},
  ): Promise<boolean> => {
    try {
      const sql = `${roleSql(context.database.settings)}; ${finishSql(state, output, error)}`;
      const [row] = await (inTransaction
        ? session.query<{ wanted: boolean }>(`${OWN_SETTINGS}; ${sql}`)
        : keepBooks<{ wanted: boolean }>(session, sql));
      end = row?.wanted ? state : "cancelled";
      return end === state;
    } catch (cause) {
      // At its isolation level, the task has lost against another transaction, as it may in psql.
      if (inTransaction && hasState(cause, "serialization_failure", "query_canceled")) throw cause;
      throw new WorkerFault(`The worker could not record its end: ${describeFailure(cause)}`, {
        cause,
      });
    }
  };

  const stop = new AbortController();
  try {
    cron = claim.cron === null ? undefined : parseCron(claim.cron);
    if (claim.attempts > MAX_ATTEMPTS)
      throw new PgPartitionError(
        "refused",
        `It was cut off ${MAX_ATTEMPTS} times, as when its worker or its connection dies, and is not run again. Check the worker's and the server's logs.`,
      );
    if (claim.expired)
      await record("expired", {
        error: "It was not started in time. Check that a worker is running, or raise expiresAfter.",
      });
    else
      await execute(session, claim, context, stop, (output, inTransaction) =>
        record("done", { output, inTransaction }),
      );
    if (isCancelled(end)) await record("cancelled");
    else
      await keepBooks(session, `SELECT pgpartition.note_group_stop(${claim.id})`).catch(
        () => undefined,
      );
    return { end };
  } catch (thrown) {
    if (context.abandon.aborted) return { end: "abandoned" };
    // That has ended the session, and would again.
    if (hasState(thrown, "transaction_timeout") && claim.remote === null) {
      const error = describeFailure(thrown);
      await context.database.write(() => [finishSql("failed", undefined, error)]);
      return { end: "failed", error };
    }
    await session.query("ROLLBACK");
    const error = describeFailure(stop.signal.aborted ? stop.signal.reason : thrown);
    if (
      !stop.signal.aborted &&
      (thrown instanceof WorkerFault || !(thrown instanceof PgPartitionError))
    ) {
      await keepBooks(
        session,
        `UPDATE pgpartition.task SET error = ${literal(error)} WHERE id = ${claim.id}`,
      );
      throw thrown;
    }
    await record("failed", { error });
    return { end, error };
  }
}

const isCancelled = (end: TaskEnd): boolean => end === "cancelled";

async function execute(
  local: ExclusiveSession,
  claim: Claim,
  context: TaskContext,
  stop: AbortController,
  finish: (output: Output, inTransaction: boolean) => Promise<boolean>,
): Promise<void> {
  const runOn = async (
    session: ExclusiveSession,
    settings: ConnectionSettings,
    beforeCommit: typeof finish,
  ): Promise<void> => {
    const [row] = await session.query<{ pid: number }>(
      "SELECT pg_catalog.pg_backend_pid() AS pid, pg_catalog.set_config('pgpartition.task', $1, false)",
      [claim.id],
    );
    const ended = new AbortController();
    const watching = watch(claim, context, stop, ended.signal, (force) =>
      interrupt(settings, row?.pid, force),
    );
    const lock = session === local ? claim.lock : undefined;
    await runScript(session, claim.input, stop.signal, beforeCommit, lock).finally(() => {
      ended.abort();
      return watching;
    });
  };
  const remote = claim.remote === null ? undefined : context.remotes.get(claim.remote);
  if (!remote) return runOn(local, context.database.settings, finish);
  // The remote commits first: if the worker dies in between, the task is run again.
  const outputs: Output[] = [];
  await withConnection(remote, (database) =>
    database.exclusiveSession(async (session) => {
      await resetSession(session, remote);
      await runOn(session, remote, (output) => Promise.resolve(outputs.push(output) > 0));
    }),
  );
  for (const output of outputs.slice(-1)) await finish(output, false);
}

/** Interrupts the task when its time is up, it is cancelled, or the worker gives up. */
async function watch(
  claim: Claim,
  context: TaskContext,
  stop: AbortController,
  ended: AbortSignal,
  interruptTask: (force: boolean) => Promise<void>,
): Promise<void> {
  const deadline = Date.now() + (claim.timeoutMs ?? Infinity);
  const isWanted = (): Promise<boolean> =>
    context.database
      .read((session) =>
        session.query(
          `SELECT FROM pgpartition.task
           WHERE id = $1 AND state IN ('running', 'done') AND attempts = $2`,
          [claim.id, claim.attempts],
        ),
      )
      .then(
        (rows) => rows.length > 0,
        () => true,
      );
  for (let interruptions = 0; ;) {
    const wait = stop.signal.aborted
      ? context.pollMs
      : Math.min(context.pollMs, deadline - Date.now());
    await sleep(Math.max(1, wait), undefined, { signal: ended }).catch(() => undefined);
    if (ended.aborted) return;
    if (Date.now() >= deadline)
      stop.abort(
        new Error(
          `It ran for longer than its timeout of ${formatMilliseconds(claim.timeoutMs ?? 0)}. Raise timeout, or make the SQL faster.`,
        ),
      );
    else if (context.abandon.aborted || !(await isWanted()))
      stop.abort(new Error("It was cancelled."));
    // SQL can catch a cancellation.
    if (stop.signal.aborted) await interruptTask(++interruptions > 5).catch(() => undefined);
  }
}

/** Only the role that logged in may signal its session. */
async function interrupt(
  settings: ConnectionSettings,
  pid: number | undefined,
  force: boolean,
): Promise<void> {
  await withConnection({ ...settings, role: undefined }, (database) =>
    database.read((session) =>
      session.query(`SELECT pg_${force ? "terminate" : "cancel"}_backend($1)`, [pid]),
    ),
  );
}

function describeFailure(error: unknown): string {
  if (error instanceof WorkerFault) return error.message;
  const { code, message, detail } = serverError(error) ?? {};
  if (code === undefined || (error as PgPartitionError).code === "login")
    return (error as Error).message;
  return `${[message, detail].filter(Boolean).join(": ")} (SQLSTATE ${code})`;
}
