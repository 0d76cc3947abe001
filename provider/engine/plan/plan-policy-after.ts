import { hasChildren } from "../inspect/questions/catalog-questions";
import { InvalidArguments } from "../model/error";
import type { Snapshot } from "../model/snapshot/snapshot";
import type { PolicySpec } from "../model/spec/policy-spec";
import type { ResourceIdentity } from "../model/spec/resource-identity";
import type { TableSpec } from "../model/spec/table-spec";
import { qualified } from "../model/sql/quote";
import { combine, type Plan } from "../model/step/plan";
import { assemblePlan, timeoutsFrom } from "./assemble-plan";
import { planClaim } from "./claim";
import { afterTable, changesExpiry, isConverted, isReshaped } from "./forecast/after-table";
import { forecastCrowding } from "./forecast/forecast-crowding";
import { forecastRows } from "./forecast/forecast-rows";
import { planPolicy, recordPolicy } from "./plan-policy";
import { isInherited } from "./rules/drop-time";
import { existingTable } from "./tree/existing-table";

/** The plan that a policy will have once `coming`, the spec of its table, has been deployed. It is only for show. */
export function planPolicyAfter(
  spec: PolicySpec,
  snapshot: Snapshot,
  resource: ResourceIdentity,
  coming: TableSpec,
): Plan {
  if (!snapshot.relation || !changesExpiry(snapshot, coming, spec.policy))
    return planPolicy(spec, snapshot, resource);
  const { policy } = spec;
  if (isConverted(snapshot, coming)) {
    const inOnePiece =
      coming.convert?.method === "attach" &&
      !coming.reshapeHistory &&
      !snapshot.ask(hasChildren(snapshot.relation.oid));
    const work = combine(
      { steps: [...planClaim(snapshot, resource), ...recordPolicy(policy, snapshot, resource)] },
      inOnePiece
        ? {
            warnings: [
              `The rows that ${qualified(snapshot.table)} has now stay in one partition, and expire together when the newest of them do.`,
            ],
          }
        : { steps: forecastRows(snapshot, coming, policy, true) },
    );
    return assemblePlan(snapshot, work, timeoutsFrom(policy, coming));
  }
  if (!snapshot.relation.partitioning) return planPolicy(spec, snapshot, resource);
  const after = afterTable(snapshot, coming);
  const plan = planPolicy(spec, after, resource);
  // The table's own plan has the partitions that are made.
  const steps = plan.steps.filter(
    ({ kind, hazard }) => hazard ?? (kind !== "create-partition" && kind !== "rewrite"),
  );
  const forecast = [
    ...forecastRows(after, coming, policy, isReshaped(snapshot, coming)),
    ...forecastCrowding(
      existingTable(after, coming.layout, coming),
      snapshot.record?.spec,
      coming,
      policy,
    ),
  ];
  return { ...plan, steps: [...steps, ...forecast] };
}

export function addExpiry(plan: Plan, snapshot: Snapshot, spec: TableSpec): Plan {
  const { policy, policyHolder: holder, stack = "" } = snapshot.record ?? {};
  if (
    !policy ||
    !snapshot.relation ||
    isInherited(snapshot) ||
    !changesExpiry(snapshot, spec, policy)
  )
    return plan;
  try {
    const expiry = planPolicyAfter(
      { table: snapshot.table, policy },
      snapshot,
      { stack, name: "", holder, takeOver: false },
      spec,
    );
    return {
      ...plan,
      steps: [...plan.steps, ...expiry.steps.filter(({ hazard }) => hazard)],
      isIncomplete: expiry.isIncomplete,
    };
  } catch (error) {
    if (!(error instanceof InvalidArguments)) throw error;
    // As when an override names a partition that is about to go. Maintenance applies the policy all the same.
    return {
      ...plan,
      isIncomplete: true,
      warnings: [
        ...plan.warnings,
        `The retention policy of ${qualified(snapshot.table)} does not suit the new layout. ${error.message}`,
      ],
    };
  }
}
