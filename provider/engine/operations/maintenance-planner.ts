import type { Planned, Planner } from "../apply/converge";
import { inspectOne } from "../inspect/inspect";
import { planMaintenance } from "../plan/plan-maintenance";
import type { QualifiedName } from "../sql/quote";

/** `at` replaces the server's clock. */
export function maintenancePlanner(table: QualifiedName, at?: bigint): Planner {
  return async (session, server): Promise<Planned> => {
    const snapshot = await inspectOne(session, { ...server, now: at ?? server.now }, table);
    return { snapshot, plan: planMaintenance(snapshot) };
  };
}
