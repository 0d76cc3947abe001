import { planned, type Planned, type Planner } from "../apply/planner";
import { inspect, inspectOne } from "../inspect/inspect";
import { findSourceOfRollup } from "../inspect/managed-tables";
import type { Snapshot } from "../model/snapshot/snapshot";
import type { ResourceIdentity } from "../model/spec/resource-identity";
import type { QualifiedName } from "../model/sql/quote";
import { type DeclaredRollup, planRollup, planRollupRemoval } from "../plan/plan-rollup";

export function rollupPlanner(rollup: DeclaredRollup, resource: ResourceIdentity): Planner {
  return async (reading): Promise<Planned> => {
    const [source, target] = (await inspect(reading, [rollup.spec.source, rollup.spec.into])) as [
      Snapshot,
      Snapshot,
    ];
    return planned(reading, source, () => planRollup(rollup, source, target, resource));
  };
}

export function rollupRemovalPlanner(lastKnownSource: QualifiedName, holder: string): Planner {
  return async (reading): Promise<Planned> => {
    const source = await inspectOne(
      reading,
      (await findSourceOfRollup(reading, holder)) ?? lastKnownSource,
    );
    return planned(reading, source, () => planRollupRemoval(source, holder));
  };
}
