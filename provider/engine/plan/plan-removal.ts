import { forgetTable, releasePolicy, releaseSpec, suspendPolicy } from "../catalog/bookkeeping";
import { rangeKeyOf } from "../inspect/read-row-facts";
import type { Snapshot } from "../inspect/snapshot";
import { qualified } from "../sql/quote";
import { assemblePlan } from "./assemble-plan";
import { combine, type Plan, type Step } from "./plan";
import { planRecovery } from "./plan-expiry";
import { reviseHeld } from "./plan-policy";
import { asRangeTable } from "./range-table";
import { recordStep } from "./steps/record";
import { dropTable } from "./steps/whole-table";

/** Does nothing for a resource that no longer holds the table. */
export function planTableRemoval(snapshot: Snapshot, holder: string): Plan {
  const { table, relation, record } = snapshot;
  const plan = (...steps: Step[]): Plan =>
    assemblePlan(snapshot, combine({ steps }), [record?.spec]);
  if (!record?.spec || record.specHolder !== holder) return plan();
  if (!relation) return plan(recordStep(`forget ${qualified(table)}`, forgetTable(table)));
  const { onDelete } = record.spec;
  return onDelete === "keep" || relation.kind !== "partitioned"
    ? plan(recordStep(`stop managing ${qualified(table)}`, [releaseSpec(table)]))
    : plan(dropTable(table, relation, onDelete === "drop-if-empty"));
}

/** The policy is lifted first, so that nothing more expires even if a restore then fails. */
export function planPolicyRemoval(snapshot: Snapshot, holder: string): Plan {
  const { table, relation, record } = snapshot;
  const timeouts = [record?.policy, record?.spec];
  if (record?.policyHolder !== holder) return assemblePlan(snapshot, combine(), timeouts);

  const release = recordStep("remove the retention policy", [releasePolicy(table)]);
  if (!relation || !rangeKeyOf(relation)) {
    return assemblePlan(snapshot, combine({ steps: [release] }), timeouts);
  }
  const before = asRangeTable(snapshot, relation);
  const { expired, bookkeeping } = reviseHeld(before, undefined);
  const lift = recordStep("lift the retention policy", [suspendPolicy(table), ...bookkeeping]);
  const recovery = planRecovery({ ...before, expired }, undefined);
  const work = combine({ steps: record.policy ? [lift] : [] }, recovery);
  // The resource holds on until every partition is back, so that deleting it again resumes.
  const done = work.steps.length === 0 && work.obstacles.length === 0;
  return assemblePlan(snapshot, done ? combine({ steps: [release] }) : work, timeouts);
}
