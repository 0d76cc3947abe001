import { converge, type RunOptions } from "../apply/converge";
import { type Planned, planned, type Planner } from "../apply/planner";
import type { Database } from "../database/connection/database";
import { inspectOne } from "../inspect/inspect";
import { findTableOfHolder } from "../inspect/managed-tables";
import { readDatabase } from "../inspect/read-database";
import { readRecords } from "../inspect/snapshot/read-records";
import { readRelations } from "../inspect/snapshot/read-relations";
import type { PolicySpec } from "../model/spec/policy-spec";
import type { DeployedResource, ResourceIdentity } from "../model/spec/resource-identity";
import type { TableSpec } from "../model/spec/table-spec";
import { type QualifiedName, sameName } from "../model/sql/quote";
import { isStoredAs } from "../model/stored-json";
import { planPolicy } from "../plan/plan-policy";
import { planPolicyAfter } from "../plan/plan-policy-after";
import { planPolicyRemoval } from "../plan/plan-removal";
import { restoreReferrers } from "./restore-referrers";

export function policyPlanner(spec: PolicySpec, resource: ResourceIdentity): Planner {
  return async (reading): Promise<Planned> => {
    const snapshot = await inspectOne(reading, spec.table);
    return planned(reading, snapshot, () => planPolicy(spec, snapshot, resource));
  };
}

/** The table of a policy, as the same deployment is about to make it. */
export interface ComingTable {
  readonly spec: TableSpec;
  readonly holder?: string;
}

/** A table that the same deployment will rename is still found under its old name. */
export function policyPreviewPlanner(
  spec: PolicySpec,
  resource: ResourceIdentity,
  coming?: ComingTable,
): Planner {
  return async (reading): Promise<Planned> => {
    const held = await findTableOfHolder(reading, resource.holder ?? coming?.holder);
    const [named] = await readRelations(reading.session, reading.server, [spec.table]);
    const table = named?.relation ? spec.table : (held ?? spec.table);
    const snapshot = await inspectOne(reading, table);
    return planned(reading, snapshot, () =>
      coming
        ? planPolicyAfter({ ...spec, table }, snapshot, resource, coming.spec)
        : planPolicy({ ...spec, table }, snapshot, resource),
    );
  };
}

/** Whether deploying this policy would put an end to another resource's, which says something else. */
export function displacesPolicy(
  database: Database,
  { table, policy }: PolicySpec,
): Promise<boolean> {
  return readDatabase(database, async ({ session, server }) => {
    const [record] = await readRecords(session, server, [table]);
    return record?.policy !== undefined && !isStoredAs(record.policy, policy);
  });
}

function policyRemovalPlanner(lastKnownName: QualifiedName, holder: string): Planner {
  return async (reading): Promise<Planned> => {
    const table = (await findTableOfHolder(reading, holder)) ?? lastKnownName;
    const snapshot = await inspectOne(reading, table);
    return planned(reading, snapshot, () => planPolicyRemoval(snapshot, holder));
  };
}

/** A policy that is pointed at another table first lets go of the one it had. */
export async function applyPolicy(
  database: Database,
  spec: PolicySpec,
  resource: DeployedResource,
  options: RunOptions,
): Promise<void> {
  const planner = policyPlanner(spec, resource);
  const former = await readDatabase(database, async (reading) => {
    const held = await findTableOfHolder(reading, resource.holder);
    if (!held || sameName(held, spec.table)) return undefined;
    // If the new table is refused, the old one keeps its policy.
    await planner(reading);
    return held;
  });
  if (former) await removePolicy(database, former, resource.holder, options);
  await restoreReferrers(database, (await converge(database, planner, options)).snapshot, options);
}

export async function removePolicy(
  database: Database,
  lastKnownName: QualifiedName,
  holder: string,
  options: RunOptions,
): Promise<void> {
  const { snapshot } = await converge(
    database,
    policyRemovalPlanner(lastKnownName, holder),
    options,
  );
  await restoreReferrers(database, snapshot, options);
}
