import { PgPartitionError } from "../model/error";
import type { Snapshot } from "../model/snapshot/snapshot";
import type { TableRecord } from "../model/snapshot/table-record";
import { DEFAULT_LOCK_TIMEOUT_MS, DEFAULT_RETRY_TIMEOUT_MS } from "../model/spec/fields";
import type { Timeouts } from "../model/spec/table-spec";
import type { Plan, Work } from "../model/step/plan";
import { timeoutsOf } from "./tree/lock-budget";

/** Of the `choices`, the first that sets each timeout wins. */
export function timeoutsFrom(...choices: (Partial<Timeouts> | undefined)[]): Timeouts {
  const first = (key: keyof Timeouts): number | undefined =>
    choices.map((each) => each?.[key]).find((value) => value !== undefined);
  return {
    lockTimeoutMs: first("lockTimeoutMs") ?? DEFAULT_LOCK_TIMEOUT_MS,
    retryTimeoutMs: first("retryTimeoutMs") ?? DEFAULT_RETRY_TIMEOUT_MS,
  };
}

export function assemblePlan(
  { table, server, record, relation }: Snapshot,
  work: Work,
  timeouts: Timeouts,
): Plan {
  const needsSession = work.steps.find(({ run }) => run === "concurrent" || run === "standalone");
  if (needsSession && !server.direct) {
    throw new PgPartitionError(
      "refused",
      `To ${needsSession.summary} without blocking writes needs a direct connection, and this one goes through a transaction pooler. Connect to the server's own port, or to a pooler in session mode. If each client does have a backend of its own, set poolMode: "session".`,
    );
  }
  return {
    ...work,
    // Each level repeats the warnings of its siblings.
    warnings: [...new Set(work.warnings)],
    table,
    server,
    record: { name: table, revision: record?.revision ?? 0 },
    timeouts: timeoutsOf(relation, timeouts),
    resuming: unfinishedRun(record) !== undefined,
    owner: relation?.owner ?? server.role,
  };
}

/** The last run, if it did not succeed and maintenance has not found the table in order since. */
function unfinishedRun(record: TableRecord | undefined): TableRecord["lastRun"] {
  const { lastRun, maintainedAt = 0n } = record ?? {};
  if (!lastRun || lastRun.outcome === "succeeded") return undefined;
  return maintainedAt > lastRun.startedAt ? undefined : lastRun;
}
