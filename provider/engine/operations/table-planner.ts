import type { Planned, Planner } from "../apply/converge";
import { inspect, inspectOne } from "../inspect/inspect";
import { readMeanings } from "../inspect/read-meanings";
import { findHeldTable } from "../inspect/read-records";
import type { Snapshot } from "../inspect/snapshot";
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
  return async (session, server): Promise<Planned> => {
    const held = (await findHeldTable(session, server, claimant.holder)) ?? formerName;
    const names = held && !sameName(held, spec.table) ? [spec.table, held] : [spec.table];
    const options = { shapes: spec.shape !== undefined };
    const [target, former] = (await inspect(session, server, names, options)) as [
      Snapshot,
      Snapshot?,
    ];
    const relation = target.relation ?? former?.relation;
    const meanings =
      spec.shape && (await readMeanings(session, spec.table.schema, spec.shape, relation?.shape));
    return {
      snapshot: { ...target, relation },
      plan: planTable(spec, { target, former, meanings }, claimant),
    };
  };
}

/** The plan for a database that does not have the table. */
export function planNewTable(spec: TableSpec, claimant: Claimant): Plan {
  return planTable(spec, { target: emptyDatabase(spec.table) }, claimant);
}

export function tableRemovalPlanner(lastKnownName: QualifiedName, holder: string): Planner {
  return async (session, server): Promise<Planned> => {
    const table = (await findHeldTable(session, server, holder)) ?? lastKnownName;
    const snapshot = await inspectOne(session, server, table);
    return { snapshot, plan: planTableRemoval(snapshot, holder) };
  };
}
