import { converge, type RunOptions } from "../../apply/converge";
import { planned, type Planner } from "../../apply/planner";
import { Database } from "../../database/connection/database";
import { inspectOne } from "../../inspect/inspect";
import { asTableFailure, PgPartitionError } from "../../model/error";
import type { Snapshot } from "../../model/snapshot/snapshot";
import { combine } from "../../model/step/plan";
import type { Step } from "../../model/step/step";
import { assemblePlan, timeoutsFrom } from "../../plan/assemble-plan";
import { planRestores } from "../../plan/retention/plan-recovery";
import { existingTable } from "../../plan/tree/existing-table";

/** Held rows wait for those that they refer to. Once a table has its rows back, the tables that refer to it follow. */
export async function restoreReferrers(
  database: Database,
  { relation }: Snapshot,
  options: RunOptions,
): Promise<void> {
  for (const table of relation?.referencedBy.filter(({ partitioned }) => partitioned) ?? []) {
    const planner: Planner = async (reading) => {
      const snapshot = await inspectOne(reading, table);
      const { spec, policy, expired = [] } = snapshot.record ?? {};
      const timeouts = timeoutsFrom(policy, spec);
      const owed = expired.some(({ restoring }) => restoring);
      return planned(reading, snapshot, () =>
        assemblePlan(
          snapshot,
          owed ? planRestores(existingTable(snapshot, spec?.layout, timeouts), policy) : combine(),
          timeouts,
        ),
      );
    };
    const done: Step[] = [];
    // A failure is that table's own. Its journal has it, and its next run meets it again.
    const last = await converge(database, planner, {
      ...options,
      onStep: (step) => void done.push(step),
    }).catch(asTableFailure);
    if (
      !(last instanceof PgPartitionError) &&
      done.some(({ kind }) => kind === "restore-partition")
    )
      await restoreReferrers(database, last.snapshot, options);
  }
}
