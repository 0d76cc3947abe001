import type { Snapshot } from "../model/snapshot/snapshot";
import type { OnDelete } from "../model/spec/table-spec";
import { qualified } from "../model/sql/quote";
import { combine, type Plan } from "../model/step/plan";
import { recordStep, type Step } from "../model/step/step";
import { assemblePlan, timeoutsFrom } from "./assemble-plan";
import { reviseHeld } from "./plan-policy";
import { planRestores } from "./retention/plan-recovery";
import { endConversion, stopCapture } from "./rewrite/convert/conversion-record";
import { planEnd, planFinish } from "./rewrite/convert/plan-finish";
import { endRewrites, ofPartitions } from "./rewrite/mechanism/plan-rewrites";
import { planTiers } from "./rewrite/tiers/plan-tiers";
import { forgetTable, releasePolicy, releaseSpec, suspendPolicy } from "./steps/bookkeeping";
import { dropTable } from "./steps/whole-table";
import { existingTable } from "./tree/existing-table";
import { withRecord } from "./tree/level";

const BY_CAUTION: readonly OnDelete[] = ["keep", "drop-if-empty", "drop"];

/**
 * Does nothing for a resource that no longer holds the table. After a deployment that failed, the
 * catalog and the host may disagree on `onDelete`, so the more careful of the two counts.
 */
export function planTableRemoval(
  snapshot: Snapshot,
  holder: string | undefined,
  atMost: OnDelete,
): Plan {
  const { table, relation, record } = snapshot;
  const plan = (...steps: Step[]): Plan =>
    assemblePlan(snapshot, combine({ steps }), timeoutsFrom(record?.spec));
  // A layout that was taken over has no holder.
  if (!record || record.specHolder !== holder || (holder ?? record.spec) === undefined)
    return plan();
  const unfinished = endRewrites(
    snapshot,
    relation
      ? ofPartitions(snapshot).filter(({ purpose }) => purpose !== "tier" || !record.policy)
      : undefined,
  );
  if (unfinished.length > 0) return plan(...unfinished);
  if (!relation)
    return plan(
      recordStep(`forget ${qualified(table)}`, [
        stopCapture(table),
        endConversion(table),
        ...forgetTable(table),
      ]),
    );
  const { conversion } = record;
  if (conversion?.phase === "swapped")
    return plan(...planFinish({ ...snapshot, relation }, conversion, false));
  if (conversion) {
    // A kept original stays, as a table of its own.
    const ended =
      conversion.phase === "keeping" ? { ...conversion, target: undefined } : conversion;
    return plan(...planEnd({ ...snapshot, relation }, ended, "cancel the conversion"));
  }
  const onDelete = BY_CAUTION.find((each) =>
    [atMost, record.spec?.onDelete ?? "keep"].includes(each),
  );
  return onDelete === "keep" || relation.kind !== "partitioned"
    ? plan(recordStep(`stop managing ${qualified(table)}`, [releaseSpec(table)]))
    : plan(dropTable(snapshot, relation, onDelete === "drop" ? holder : undefined));
}

/** The policy is lifted first, so that nothing more expires even if a restore then fails. */
export function planPolicyRemoval(snapshot: Snapshot, holder: string): Plan {
  const { table, relation, record } = snapshot;
  const timeouts = timeoutsFrom(record?.policy, record?.spec);
  if (record?.policyHolder !== holder) return assemblePlan(snapshot, combine(), timeouts);

  const release = recordStep("remove the retention policy", [releasePolicy(table)]);
  if (!relation?.partitioning) {
    return assemblePlan(snapshot, combine({ steps: [release] }), timeouts);
  }
  const before = existingTable(snapshot, record.spec?.layout, timeouts);
  const { expired, bookkeeping } = reviseHeld(before, undefined);
  const lift = recordStep("lift the retention policy", [suspendPolicy(table), ...bookkeeping]);
  const recovery = planRestores(withRecord(before, { ...record, expired }), undefined);
  const work = combine(
    { steps: record.policy ? [lift] : [] },
    recovery,
    planTiers(before, undefined),
    {
      steps: endRewrites(
        before,
        record.rewrites.filter(({ purpose }) => purpose === "tier"),
      ),
    },
  );
  // The resource holds on until every partition is back, so that deleting it again resumes.
  const done = work.steps.length === 0 && work.obstacles.length === 0;
  return assemblePlan(snapshot, done ? combine({ steps: [release] }) : work, timeouts);
}
