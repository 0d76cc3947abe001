import { type Planned, planned, type Planner } from "../apply/planner";
import { inspect, inspectOne } from "../inspect/inspect";
import { findTableOfHolder } from "../inspect/managed-tables";
import { normalizeSql } from "../inspect/normalize-sql";
import type { ReadTransaction } from "../inspect/read-database";
import { InvalidArguments } from "../model/error";
import type { Relation } from "../model/snapshot/relation";
import type { Snapshot } from "../model/snapshot/snapshot";
import type { Policy } from "../model/spec/policy-spec";
import type { ResourceIdentity } from "../model/spec/resource-identity";
import type { OnDelete, TableSpec } from "../model/spec/table-spec";
import { type QualifiedName, sameName } from "../model/sql/quote";
import type { Plan } from "../model/step/plan";
import { sourceOf } from "../plan/create-or-rename";
import { changesExpiry } from "../plan/forecast/after-table";
import { planPolicyAfter } from "../plan/plan-policy-after";
import { planTableRemoval } from "../plan/plan-removal";
import { planTable } from "../plan/plan-table";
import { emptyDatabase } from "../plan/tree/empty-database";

export interface TablePlanning {
  /** Stands in for the catalog's word when the resource has no holder to look up. */
  readonly formerName?: QualifiedName;
  /** The policy that the same deployment is about to give the table. */
  readonly expectedPolicy?: Policy;
  /** For a preview: also show what the policy in force then takes. */
  readonly withExpiry?: boolean;
}
export function tablePlanner(
  spec: TableSpec,
  resource: ResourceIdentity,
  { formerName, expectedPolicy, withExpiry = false }: TablePlanning = {},
): Planner {
  return async (reading): Promise<Planned> => {
    const held = (await findTableOfHolder(reading, resource.holder)) ?? formerName;
    const names = held && !sameName(held, spec.table) ? [spec.table, held] : [spec.table];
    const [target, former] = (await inspect(reading, names, { shapes: true })) as [
      Snapshot,
      Snapshot?,
    ];
    const relation = target.relation ?? former?.relation;
    const other = await otherTable(reading, target);
    const normalized =
      spec.shape &&
      (await normalizeSql(reading.session, spec.table.schema, spec.shape, relation?.shape));
    return planned(reading, { ...target, relation }, () => {
      const situation = { target, former, other, normalized, expectedPolicy };
      const plan = planTable(spec, situation, resource);
      return withExpiry ? addExpiry(plan, sourceOf(spec, situation), spec) : plan;
    });
  };
}

function addExpiry(plan: Plan, snapshot: Snapshot, spec: TableSpec): Plan {
  const { policy, policyHolder: holder, stack = "" } = snapshot.record ?? {};
  if (!policy || !snapshot.relation || !changesExpiry(snapshot, spec, policy)) return plan;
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
        `The retention policy in force does not suit the new layout. ${error.message}`,
      ],
    };
  }
}

/** The table that a conversion is making, or has retired. */
export async function otherTable(
  reading: ReadTransaction,
  { record }: Snapshot,
): Promise<Relation | undefined> {
  const name = record?.conversion?.target;
  return name && (await inspectOne(reading, name, { shapes: true })).relation;
}

/** The plan for a database that does not have the table. */
export function planNewTable(
  spec: TableSpec,
  resource: ResourceIdentity,
  expectedPolicy?: Policy,
): Plan {
  return planTable(spec, { target: emptyDatabase(spec.table), expectedPolicy }, resource);
}

export function tableRemovalPlanner(
  lastKnownName: QualifiedName,
  holder: string,
  atMost: OnDelete,
): Planner {
  return async (reading): Promise<Planned> => {
    const table = (await findTableOfHolder(reading, holder)) ?? lastKnownName;
    const snapshot = await inspectOne(reading, table, { shapes: true });
    return planned(reading, snapshot, () => planTableRemoval(snapshot, holder, atMost));
  };
}
