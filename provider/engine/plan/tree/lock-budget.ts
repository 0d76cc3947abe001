import { type Relation, isDistributed } from "../../model/snapshot/relation";
import { type Timeouts, LEAST_DISTRIBUTED_LOCK_TIMEOUT_MS } from "../../model/spec/table-spec";

/** The timeouts that a table gets, of those that were declared for it. */
export function timeoutsOf(
  relation: Relation | undefined,
  { lockTimeoutMs, retryTimeoutMs }: Timeouts,
): Timeouts {
  const least = isDistributed(relation) ? LEAST_DISTRIBUTED_LOCK_TIMEOUT_MS : 0;
  return { lockTimeoutMs: Math.max(least, lockTimeoutMs), retryTimeoutMs };
}
