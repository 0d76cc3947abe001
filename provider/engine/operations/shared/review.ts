import type { Planned, Planner } from "../../apply/planner";
import type { Database } from "../../database/connection/database";
import { measure } from "../../inspect/measure";
import { readDatabase, type ReadTransaction } from "../../inspect/read-database";
import { isReader } from "../../inspect/snapshot/read-server";
import { PgPartitionError } from "../../model/error";
import type { Size } from "../../model/snapshot/size";
import type { DeclarationPlan } from "../../model/step/declaration-plan";
import { cannotReadCatalog, cannotWriteCatalog } from "../../plan/privileges";

export interface Review extends Planned {
  /** Of the tables whose rows the plan touches, when asked for. */
  readonly sizes: ReadonlyMap<string, Size>;
  readonly warnings: readonly string[];
}

/**
 * Plans without changing anything, and refuses what applying would refuse. A role that was set up
 * only to read is expected to lack privileges, so it gets a warning instead.
 */
export function review(
  database: Database,
  planner: Planner,
  { sizes = false } = {},
): Promise<Review> {
  return readDatabase(database, async (reading) => {
    const { session, server } = reading;
    const { snapshot, plan, denied } = await planner(reading);
    const warnings = [...plan.warnings, ...plan.obstacles.map(({ message }) => message)];
    if (denied && !(await isReader(session))) throw denied;
    if (server.catalog.access === "none") {
      warnings.push(`This plan ignores what earlier runs recorded. ${cannotReadCatalog(server)}`);
    } else if (denied) {
      warnings.push(
        `Role "${server.role}" can preview this plan, but cannot apply it: it may only read. Deploy as the table's owner.`,
      );
    }
    const touched = plan.steps.flatMap(({ hazard }) => hazard?.table ?? []);
    return {
      snapshot,
      plan,
      warnings,
      sizes: sizes && touched.length > 0 ? await measure(reading, touched) : new Map(),
    };
  });
}

/** Refuses a role that could not apply `plan`, unless it is only meant to preview. */
export async function withAccessChecked(
  { session, server }: ReadTransaction,
  plan: DeclarationPlan,
): Promise<DeclarationPlan> {
  if (plan.changes.length === 0 || (server.catalog.access === "write" && !server.readOnly))
    return plan;
  if (!(await isReader(session)))
    throw new PgPartitionError("privilege", cannotWriteCatalog(server));
  // Without the catalog, everything would look new.
  if (server.catalog.access === "none")
    return { changes: [], sql: [], warnings: [cannotReadCatalog(server)] };
  return {
    ...plan,
    warnings: [
      ...plan.warnings,
      `Role "${server.role}" can preview this, but cannot apply it: it may only read. Deploy as a role that may write to the pgpartition schema.`,
    ],
  };
}
