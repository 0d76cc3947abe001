import type { Snapshot, TableRecord } from "../inspect/snapshot";
import { DEFAULT_LOCK_TIMEOUT_MS, DEFAULT_RETRY_TIMEOUT_MS } from "../spec/fields";
import type { Timeouts } from "../spec/table-spec";
import type { Plan, Work } from "./plan";

/** Of the `timeouts`, the first that sets each one wins. */
export function assemblePlan(
  { table, server, record }: Snapshot,
  work: Work,
  timeouts: readonly (Partial<Timeouts> | undefined)[],
): Plan {
  const first = (key: keyof Timeouts): number | undefined =>
    timeouts.map((each) => each?.[key]).find((value) => value !== undefined);
  return {
    ...work,
    table,
    server,
    record: { name: table, revision: record?.revision ?? 0 },
    timeouts: {
      lockTimeoutMs: first("lockTimeoutMs") ?? DEFAULT_LOCK_TIMEOUT_MS,
      retryTimeoutMs: first("retryTimeoutMs") ?? DEFAULT_RETRY_TIMEOUT_MS,
    },
    resuming: unfinishedRun(record) !== undefined,
  };
}

/** The last run, if it did not succeed and maintenance has not found the table in order since. */
export function unfinishedRun(record: TableRecord | undefined): TableRecord["lastRun"] {
  const { lastRun, maintainedAt = 0n } = record ?? {};
  if (!lastRun || lastRun.outcome === "succeeded") return undefined;
  return maintainedAt > lastRun.startedAt ? undefined : lastRun;
}
