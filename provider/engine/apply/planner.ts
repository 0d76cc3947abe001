import type { ReadTransaction } from "../inspect/read-database";
import { PgPartitionError } from "../model/error";
import type { Snapshot } from "../model/snapshot/snapshot";
import type { Plan } from "../model/step/plan";
import { missingPrivilege } from "../plan/privileges";

export interface Planned {
  readonly snapshot: Snapshot;
  readonly plan: Plan;
  /** Why the role cannot apply the plan. */
  readonly denied?: PgPartitionError;
}

export function planned(
  reading: ReadTransaction,
  snapshot: Snapshot,
  makePlan: () => Plan,
): Promise<Planned> {
  return reading.answers.settle(reading.session, () => {
    const plan = makePlan();
    return { snapshot, plan, denied: missingPrivilege(snapshot, plan) };
  });
}

/** Inspects and plans. It is called again whenever the last plan may be out of date. */
export type Planner = (reading: ReadTransaction) => Promise<Planned>;
