import { formatMilliseconds } from "../../model/keys/duration";
import type { Relation } from "../../model/snapshot/relation";
import type { Timeouts } from "../../model/spec/table-spec";

// Estimates of work under a lock, on the slow side of what two cores do with cached data. One that
// is too low does no harm: a step that reads rows is cancelled when its budget runs out.

const SCANNED_BYTES_PER_MS = 400_000;
const MOVE_MS = { start: 4, row: 0.003, index: 0.003, foreignKey: 0.012 };

// More would fill the shared lock table.
const MAX_TABLES_PER_SWAP = 200;

/** What a step may spend. The rest of the budget is for its commit, and for a busy server. */
export function usableBudgetMs({ lockTimeoutMs }: Timeouts): number {
  return Math.max(1, Math.floor(lockTimeoutMs * 0.7));
}

export function scanMs(bytes: number): number {
  return bytes / SCANNED_BYTES_PER_MS;
}

export function moveMs(rows: number, { indexCount, references, referencedBy }: Relation): number {
  const keys = references.length + referencedBy.length;
  const each = MOVE_MS.row + indexCount * MOVE_MS.index + keys * MOVE_MS.foreignKey;
  return rows === 0 ? 0 : MOVE_MS.start + rows * each;
}

/** The sentence that says what a pause needs, or nothing if the budget allows it. */
export function beyondBudget(pauseMs: number | undefined, timeouts: Timeouts): string | undefined {
  if (pauseMs === undefined || pauseMs <= usableBudgetMs(timeouts)) return undefined;
  const magnitude = 10 ** Math.floor(Math.log10(pauseMs * 2));
  const enough = Math.ceil((pauseMs * 2) / magnitude) * magnitude;
  const pause = pauseMs < 1000 ? `${Math.ceil(pauseMs)} ms` : `${(pauseMs / 1000).toFixed(1)} s`;
  return `would hold up queries for about ${pause}, and lockTimeout is ${formatMilliseconds(timeouts.lockTimeoutMs)}. Set lockTimeout to "${formatMilliseconds(enough)}" at a time when the application can bear that.`;
}

/** Whether reading a default partition takes so much of the budget that a fence is worth its steps. */
export function isWorthFencing(scan: number, timeouts: Timeouts): boolean {
  return scan > usableBudgetMs(timeouts) / 4;
}

/** The longest that a fence is expected to stand, on a default partition that takes `scan` to read. */
export function fenceLifetimeMs(scan: number): number {
  return 2000 + 5 * scan;
}

const SWAP_MS = { start: 8, table: 1, index: 0.08, foreignKey: 0.6 };

/** To swap partitions of a table, so many in all: those that leave, those that come, and all below them. */
export function swapMs(tables: number, { indexCount, references, referencedBy }: Relation): number {
  const keys = references.length + referencedBy.length;
  return (
    SWAP_MS.start +
    tables * (SWAP_MS.table + indexCount * SWAP_MS.index + keys * SWAP_MS.foreignKey)
  );
}

/** How many of them one swap has time for. */
export function tablesPerSwap(relation: Relation, timeouts: Timeouts): number {
  const fixed = swapMs(0, relation);
  return Math.min(
    MAX_TABLES_PER_SWAP,
    Math.floor((usableBudgetMs(timeouts) - fixed) / (swapMs(1, relation) - fixed)),
  );
}
