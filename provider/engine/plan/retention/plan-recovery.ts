import { forgetExpiry, forgetExpiryIfAttached } from "../../catalog/bookkeeping";
import type { Policy } from "../../spec/policy-spec";
import { qualified } from "../../sql/quote";
import { planArrivals } from "../layout/plan-arrivals";
import type { RangeLevel } from "../level";
import { combine, type Work } from "../plan";
import { moveToSchema } from "../steps/drop-expired";
import { finalizeDetach, markExpiredUntil } from "../steps/expire-partition";
import { prepareRestore, restoration, restoreObstacle } from "../steps/restore-partition";
import { recordStep } from "../steps/step";
import { isExpired, isOutside, retentionOf } from "./retention";

/** Finishes what earlier runs began, and attaches again what a loosened policy asks back. */
export function planRecovery(level: RangeLevel, policy: Policy | undefined): Work {
  const finalizations = level.ranges
    .filter(({ detachPending }) => detachPending)
    .map((partition) => finalizeDetach(level, partition));

  const forgotten = level.expired.flatMap((partition) => {
    const name = qualified(partition.name);
    if (partition.state === "gone") {
      const summary = `stop tracking ${name}, which someone else has dropped, renamed or attached`;
      const bookkeeping = [
        forgetExpiry(level.table, partition.name),
        markExpiredUntil(level, partition),
      ];
      return { ...recordStep(summary, bookkeeping), routine: true };
    }
    if (partition.state !== "attached" || isExpired(partition, retentionOf(level, policy)))
      return [];
    return recordStep(`keep ${name} attached`, [
      forgetExpiryIfAttached(level.table, partition.name),
    ]);
  });

  const owed = level.expired.filter((each) => each.restoring && isOutside(each));
  const obstacles = owed.map((partition) => restoreObstacle(level, partition));
  const possible = owed.filter((_, at) => !obstacles[at]).reverse();
  const restorable = possible.map((each) => ({
    ...each,
    name: { ...each.name, schema: each.homeSchema ?? each.name.schema },
  }));
  const homecomings = possible.flatMap((each) =>
    each.homeSchema === undefined
      ? []
      : { ...moveToSchema(level, each, each.homeSchema), gist: "", subject: undefined },
  );
  return combine(
    {
      steps: [
        ...finalizations,
        ...forgotten,
        ...homecomings,
        ...restorable.flatMap((each) => prepareRestore(level, each)),
      ],
      obstacles: obstacles.filter((obstacle) => obstacle !== undefined),
    },
    planArrivals(
      level,
      restorable.map((each, at) => restoration(level, each, possible[at]?.name)),
      true,
    ),
  );
}
