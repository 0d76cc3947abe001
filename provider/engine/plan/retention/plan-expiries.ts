import { isOutside } from "../../model/snapshot/table-record";
import type { Policy } from "../../model/spec/policy-spec";
import { qualified } from "../../model/sql/quote";
import { combine, type Work } from "../../model/step/plan";
import { recordStep, type Step } from "../../model/step/step";
import type { Namer } from "../layout/namer";
import { mayDrop } from "../rules/drop-time";
import { isExpired, leavesWhole } from "../rules/expiry";
import { forgetExpiry } from "../steps/bookkeeping";
import { isRangeLevel, type Level } from "../tree/level";
import { dropDetached } from "./drop-expired";
import { type HeldTable, heldTables } from "./held-tables";
import { planLevelExpiry } from "./plan-level-expiry";

/** `levels` are as the earlier steps of the plan leave them. */
export function planExpiries(
  top: Level,
  levels: readonly Level[],
  policy: Policy | undefined,
  namer: Namer,
): Work {
  return combine(
    ...levels
      .filter(isRangeLevel)
      .filter((level) => !leavesWhole(level, policy))
      .map((level) => planLevelExpiry(level, policy, namer)),
    {
      steps: heldTables(top, policy)
        .filter(({ orphan }) => orphan)
        .flatMap((held) => finishOrphan(top, held, policy)),
    },
  );
}

function finishOrphan(
  top: Level,
  { partition, retention }: HeldTable,
  policy: Policy | undefined,
): Step[] {
  const { name } = partition;
  if (partition.state === "gone") {
    return [
      {
        ...recordStep(`stop tracking ${qualified(name)}`, [forgetExpiry(top.table, name)]),
        onSchedule: true,
      },
    ];
  }
  return policy &&
    isOutside(partition) &&
    isExpired(partition, retention) &&
    mayDrop(top, partition, policy)
    ? dropDetached(top, partition, { keyType: partition.keyType }, policy).map((each) => ({
        ...each,
        onSchedule: true,
      }))
    : [];
}
