import { type Planned, planned, type Planner } from "../../apply/planner";
import { inspectOne } from "../../inspect/inspect";
import type { Server } from "../../model/snapshot/snapshot";
import type { QualifiedName } from "../../model/sql/quote";
import { planMaintenance } from "../../plan/plan-maintenance";

export interface MaintenanceSettings {
  /** Replaces the server's clock. */
  readonly at?: bigint;
  /** Replaces each table's own. */
  readonly lockTimeoutMs?: number;
  readonly runner?: string;
  readonly signal?: AbortSignal;
}

export function serverAt(server: Server, { at }: MaintenanceSettings): Server {
  return { ...server, now: at ?? server.now };
}

export function maintenancePlanner(
  table: QualifiedName,
  settings: MaintenanceSettings = {},
): Planner {
  return async (reading): Promise<Planned> => {
    const snapshot = await inspectOne(
      { ...reading, server: serverAt(reading.server, settings) },
      table,
    );
    return planned(reading, snapshot, () => ({
      ...planMaintenance(snapshot, settings),
      clockSetTo: settings.at,
    }));
  };
}
