import { deleteRecord } from "../catalog/bookkeeping";
import type { Snapshot } from "../inspect/snapshot";
import { planRollUps } from "../rollup/roll-up-steps";
import { assertKeepFitsKey } from "../spec/policy-spec";
import type { Timeouts } from "../spec/table-spec";
import { planRemoteColumns, planTiers } from "../tiers/plan-tiers";
import { subscriptionAdvice } from "./advice";
import { assemblePlan, timeoutsFrom } from "./assemble-plan";
import { existingTable, isUnpartitioned } from "./existing-table";
import { assertKeysFit, assertStructureKept } from "./layout/check-layout";
import { Namer } from "./layout/namer";
import { planLayout } from "./layout/plan-layout";
import { allLevels } from "./level";
import { combine, type Plan } from "./plan";
import { planIdentity } from "./plan-identity";
import { planInheritance } from "./plan-inheritance";
import { planKeptDrops } from "./plan-kept-tables";
import { keyKinds } from "./retention/check-policy";
import { planExpiries, planRestores } from "./retention/plan-retention";

/** Everything that is due for one table, by the spec and the policy that the catalog holds. */
export function planMaintenance(snapshot: Snapshot, override?: Partial<Timeouts>): Plan {
  const { spec, policy, relayout = false } = snapshot.record ?? {};
  const timeouts = timeoutsFrom(override, spec, policy);
  if (isUnpartitioned(snapshot)) return assemblePlan(snapshot, planKeptDrops(snapshot), timeouts);
  const top = existingTable(
    snapshot,
    spec?.layout,
    timeouts,
    `Run \`pulumi up\` to create it again or to give its new name. If no program declares it any more, run: ${deleteRecord(snapshot.table)}`,
  );
  if (spec && !top.layout) assertStructureKept(top);
  assertKeysFit(top);
  if (policy) assertKeepFitsKey(policy.keep, keyKinds(top));
  const namer = new Namer(spec);
  const { work, levels } = spec
    ? planLayout({ spec, policy, namer }, top, { fixedLevels: false, relayout })
    : { work: combine(), levels: allLevels(top) };
  return assemblePlan(
    snapshot,
    combine(
      work,
      planRestores(top, policy),
      spec && !relayout ? planInheritance(top, !spec.shape) : {},
      { steps: relayout ? [] : planIdentity(top) },
      { steps: [...planRemoteColumns(top), ...planRollUps(top, work.steps)] },
      planExpiries(top, levels, policy, namer),
      planTiers(top, policy),
      planKeptDrops(top),
      { warnings: subscriptionAdvice(top) },
    ),
    timeouts,
  );
}
