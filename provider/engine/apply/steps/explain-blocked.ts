import { hasState, serverError } from "../../database/connection/sql-state";
import { type LockHolder, readLockHolders } from "../../inspect/read-lock-holders";
import { PgPartitionError } from "../../model/error";
import { formatMilliseconds } from "../../model/keys/duration";
import { qualified } from "../../model/sql/quote";
import type { Plan } from "../../model/step/plan";
import { locksOf, type Step } from "../../model/step/step";
import type { StepContext } from "./step-context";

/** Names who was in the way of a step that has run out of time. */
export async function explainBlocked(
  { database, journal, plan }: StepContext,
  step: Step,
  cause: Error,
): Promise<PgPartitionError> {
  const tables = [plan.table, ...locksOf(step).map(({ table }) => table)].map(qualified);
  const holders = await database
    .read((session) => readLockHolders(session, tables, journal.tableId))
    .catch(() => []);
  const waited = formatMilliseconds(plan.timeouts.retryTimeoutMs);
  const [first] = holders;
  if (first?.runner) {
    return new PgPartitionError(
      "busy",
      `Another run, ${describe(first)}, has been working on ${qualified(plan.table)} for ${waited}. Run the command again when it has ended.`,
      { cause },
    );
  }
  if (hasState(cause, "session_in_the_way")) {
    const { message = "", hint = "" } = serverError(cause) ?? {};
    return new PgPartitionError(
      "blocked",
      `Could not ${step.summary} within ${waited}: ${message}. ${hint}`,
      { cause },
    );
  }
  const held = first ? ` They are held by ${holders.map(describe).join("; ")}.` : "";
  return new PgPartitionError(
    "blocked",
    `Could not ${step.summary}: its locks were not free within ${waited}.${held} Run the command again when that has ended, or raise retryTimeout or lockTimeout.`,
    { cause },
  );
}

export function explainTooSlow({ timeouts }: Plan, step: Step, cause: Error): PgPartitionError {
  return new PgPartitionError(
    "refused",
    `Could not ${step.summary}: what it has to do while queries wait takes longer than the lockTimeout of ${formatMilliseconds(timeouts.lockTimeoutMs)}. The step was rolled back. Raise lockTimeout to a pause that the application can bear.`,
    { cause },
  );
}

function describe({ pid, application, seconds, vacuum }: LockHolder): string {
  if (pid === null) return "a prepared transaction";
  const details = [
    vacuum ? "autovacuum, which does not yield when it runs to prevent wraparound" : application,
    seconds === null ? null : `in a transaction for ${seconds} s`,
  ].filter(Boolean);
  return `process ${pid}${details.length > 0 ? ` (${details.join(", ")})` : ""}`;
}
