import { type Planned, planned, type Planner } from "../apply/converge";
import { inspect, inspectOne, type Reading } from "../inspect/inspect";
import { readMeanings } from "../inspect/read-meanings";
import { findHeldTable } from "../inspect/read-records";
import type { Relation, Snapshot } from "../inspect/snapshot";
import type { Claimant } from "../plan/claim";
import type { Plan } from "../plan/plan";
import { planTableRemoval } from "../plan/plan-removal";
import { planTable } from "../plan/plan-table";
import type { TableSpec } from "../spec/table-spec";
import { type QualifiedName, sameName } from "../sql/quote";
import { emptyDatabase } from "./empty-database";

/** `formerName` stands in for the catalog's word when the claimant has no holder to look up. */
export function tablePlanner(
  spec: TableSpec,
  claimant: Claimant,
  formerName?: QualifiedName,
): Planner {
  return async (reading): Promise<Planned> => {
    const held = (await findHeldTable(reading, claimant.holder)) ?? formerName;
    const names = held && !sameName(held, spec.table) ? [spec.table, held] : [spec.table];
    const [target, former] = (await inspect(reading, names, { shapes: true })) as [
      Snapshot,
      Snapshot?,
    ];
    const relation = target.relation ?? former?.relation;
    const other = await otherTable(reading, target);
    const meanings =
      spec.shape &&
      (await readMeanings(reading.session, spec.table.schema, spec.shape, relation?.shape));
    return planned(reading, { ...target, relation }, () =>
      planTable(spec, { target, former, other, meanings }, claimant),
    );
  };
}

/** The table that a conversion is making, or has retired. */
export async function otherTable(
  reading: Reading,
  { record }: Snapshot,
): Promise<Relation | undefined> {
  const name = record?.conversion?.target;
  return name && (await inspectOne(reading, name, { shapes: true })).relation;
}

/** The plan for a database that does not have the table. */
export function planNewTable(spec: TableSpec, claimant: Claimant): Plan {
  return planTable(spec, { target: emptyDatabase(spec.table) }, claimant);
}

export function tableRemovalPlanner(lastKnownName: QualifiedName, holder: string): Planner {
  return async (reading): Promise<Planned> => {
    const table = (await findHeldTable(reading, holder)) ?? lastKnownName;
    const snapshot = await inspectOne(reading, table, { shapes: true });
    return planned(reading, snapshot, () => planTableRemoval(snapshot, holder));
  };
}
