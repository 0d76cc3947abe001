import { converge, type RunOptions } from "../apply/converge";
import { planned, type Planned, type Planner } from "../apply/planner";
import { Database } from "../database/connection/database";
import { inspect, inspectOne } from "../inspect/inspect";
import { findSourceOfRollup } from "../inspect/managed-tables";
import { readDatabase } from "../inspect/read-database";
import { readRecords } from "../inspect/snapshot/read-records";
import { asTableFailure } from "../model/error";
import type { Snapshot } from "../model/snapshot/snapshot";
import type { DeclaredLevel } from "../model/spec/policy-spec";
import type { DeployedResource, ResourceIdentity } from "../model/spec/resource-identity";
import { checkRollupFields, describeRollup, parseRollupSpec } from "../model/spec/rollup-spec";
import { qualified, type QualifiedName } from "../model/sql/quote";
import {
  type DeclaredRollup,
  isByTime,
  notByTime,
  planRollup,
  planRollupRemoval,
} from "../plan/plan-rollup";
import { planInWords, planOfSteps, type ResourcePlan } from "../report/resource-plan";
import { maintenancePlanner } from "./shared/maintenance-planner";
import { review } from "./shared/review";

export { checkRollupFields };
export type { DeclaredRollup };

/** `levels` are those that the same program declares for the source. */
export async function parseRollup(
  args: unknown,
  levels: readonly DeclaredLevel<unknown>[] | undefined,
): Promise<DeclaredRollup> {
  const spec = await parseRollupSpec(args);
  if (levels && !isByTime(levels.map(({ type }) => type))) throw notByTime(spec.source);
  return { spec, sourceIsDeclared: levels !== undefined };
}

export async function reviewRollup(
  database: Database,
  rollup: DeclaredRollup,
  resource: ResourceIdentity,
): Promise<ResourcePlan> {
  return planOfSteps(await review(database, rollupPlanner(rollup, resource)));
}

export function forecastRollup({ spec }: DeclaredRollup): ResourcePlan {
  return planInWords(`${qualified(spec.source)}: ${describeRollup(spec)}`);
}

export async function applyRollup(
  database: Database,
  rollup: DeclaredRollup,
  resource: DeployedResource,
  options: RunOptions,
): Promise<void> {
  const { source } = rollup.spec;
  const awaited = (): Promise<boolean> =>
    readDatabase(
      database,
      async ({ session, server }) =>
        (await readRecords(session, server, [source]))[0]?.awaitedRollups !== undefined,
    );
  const wasAwaited = await awaited();
  await converge(database, rollupPlanner(rollup, resource), options);
  // The policy has left its drops to the last rollup of its deployment. A failure of those is the policy's own.
  if (wasAwaited && !(await awaited()))
    await converge(database, maintenancePlanner(source), options).catch(asTableFailure);
}

export async function removeRollup(
  database: Database,
  lastKnownSource: QualifiedName,
  holder: string,
  options: RunOptions,
): Promise<void> {
  const planner: Planner = async (reading) => {
    const source = await inspectOne(
      reading,
      (await findSourceOfRollup(reading, holder)) ?? lastKnownSource,
    );
    return planned(reading, source, () => planRollupRemoval(source, holder));
  };
  await converge(database, planner, options);
}

function rollupPlanner(rollup: DeclaredRollup, resource: ResourceIdentity): Planner {
  return async (reading): Promise<Planned> => {
    const [source, target] = (await inspect(reading, [rollup.spec.source, rollup.spec.into])) as [
      Snapshot,
      Snapshot,
    ];
    return planned(reading, source, () => planRollup(rollup, source, target, resource));
  };
}
