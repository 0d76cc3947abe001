import { commandToEnd } from "../model/describe/describe-in-force";
import type { Snapshot } from "../model/snapshot/snapshot";
import { assertKeepFitsKey } from "../model/spec/policy-spec";
import type { Timeouts } from "../model/spec/table-spec";
import { qualified } from "../model/sql/quote";
import { combine, type Plan } from "../model/step/plan";
import { subscriptionAdvice } from "./advice";
import { assemblePlan, timeoutsFrom } from "./assemble-plan";
import { assertKeysFit, assertStructureKept } from "./layout/check-layout";
import { Namer } from "./layout/namer";
import { planLayout } from "./layout/plan-layout";
import { keyKinds } from "./retention/check-policy";
import { planExpiries } from "./retention/plan-expiries";
import { planKeptDrops } from "./retention/plan-kept-tables";
import { planRestores } from "./retention/plan-recovery";
import { planRestart } from "./retention/plan-restart";
import { keepCopyInStep } from "./rewrite/convert/keep-in-step";
import { endRewrites, ofPartitions, withRewrites } from "./rewrite/mechanism/plan-rewrites";
import { planReshape } from "./rewrite/reshape/plan-reshape";
import { planTiers } from "./rewrite/tiers/plan-tiers";
import { planRemoteColumns } from "./rewrite/tiers/remote-columns";
import { planRollUps } from "./rollup/roll-up-steps";
import { planIdentity } from "./shape/plan-identity";
import { planInheritance } from "./shape/plan-inheritance";
import { existingTable, isUnpartitioned } from "./tree/existing-table";
import { allLevels } from "./tree/level";

/** Everything that is due for one table, by the spec and the policy that the catalog holds. */
export function planMaintenance(snapshot: Snapshot, override?: Partial<Timeouts>): Plan {
  const { spec, policy, relayout = false } = snapshot.record ?? {};
  const timeouts = timeoutsFrom(override, spec, policy);
  if (isUnpartitioned(snapshot))
    return assemblePlan(
      snapshot,
      combine(
        { steps: [...endRewrites(snapshot, ofPartitions(snapshot)), ...keepCopyInStep(snapshot)] },
        planKeptDrops(snapshot),
      ),
      timeouts,
    );
  const top = existingTable(
    snapshot,
    spec?.layout,
    timeouts,
    `Run \`pulumi up\` to create it again or to give its new name. If no program declares it any more, run: ${commandToEnd({ kind: "table", name: qualified(snapshot.table) })}`,
  );
  if (spec && !top.layout) assertStructureKept(top);
  assertKeysFit(top);
  if (policy) assertKeepFitsKey(policy.keep, keyKinds(top));
  const restart = planRestart(top);
  if (restart.length > 0) return assemblePlan(snapshot, combine({ steps: restart }), timeouts);
  const namer = new Namer(spec);
  const { work, levels } = spec
    ? planLayout({ spec, policy, namer }, top, { fixedLevels: false, relayout })
    : { work: combine(), levels: allLevels(top) };
  const due = combine(
    work,
    planRestores(top, policy),
    spec && !relayout ? planInheritance(top, !spec.shape) : {},
    { steps: relayout ? [] : planIdentity(top) },
    { steps: planRemoteColumns(top) },
    planRollUps(top),
    planExpiries(top, levels, policy, namer),
    planTiers(top, policy),
    relayout ? {} : planReshape(top, spec, policy),
    planKeptDrops(top),
    { steps: keepCopyInStep(snapshot), warnings: subscriptionAdvice(top) },
  );
  const purposes = ["drain", "regroup", "reshape", "tier"] as const;
  return assemblePlan(snapshot, withRewrites(top, due, { spec, policy }, purposes), timeouts);
}
