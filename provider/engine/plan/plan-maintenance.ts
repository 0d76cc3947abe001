import { deleteRecord } from "../catalog/bookkeeping";
import type { Snapshot } from "../inspect/snapshot";
import { assertKeepFitsKey } from "../spec/policy-spec";
import { keyKind } from "../keys/key-type";
import { assemblePlan } from "./assemble-plan";
import { assertLayoutFits, existingTable } from "./existing-table";
import { combine, type Plan } from "./plan";
import { planDefault, planRanges, withPlannedDefault } from "./plan-creation";
import { planExpiry, planRecovery } from "./plan-expiry";

/** Everything that is due for one table, by the spec and the policy that the catalog holds. */
export function planMaintenance(snapshot: Snapshot): Plan {
  const { spec, policy } = snapshot.record ?? {};
  const table = existingTable(
    snapshot,
    `Run \`pulumi up\` to create it again or to give its new name. If no program declares it any more, run: ${deleteRecord(snapshot.table)}`,
  );
  if (spec) assertLayoutFits(spec, table.key);
  if (policy) assertKeepFitsKey(policy.keep, keyKind(table.key.type));
  return assemblePlan(
    snapshot,
    combine(
      spec ? planRanges(table, spec, policy) : {},
      planRecovery(table, policy),
      spec ? planDefault(table, spec) : {},
      planExpiry(withPlannedDefault(table, spec), policy),
    ),
    [spec, policy],
  );
}
