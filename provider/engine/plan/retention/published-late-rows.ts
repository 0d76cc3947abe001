import { watchersOf } from "../../inspect/questions/rewrite-questions";
import type { KeyRange } from "../../model/keys/key-range";
import type { Policy } from "../../model/spec/policy-spec";
import { qualified } from "../../model/sql/quote";
import type { Work } from "../../model/step/plan";
import type { NewPartition } from "../layout/build-partition";
import { drainLateRows } from "../layout/choose-moves";
import { rewriteOf } from "../layout/replacement";
import { rowsIn, waitingRows } from "../rules/waiting-rows";
import { forecastStep } from "../steps/forecast-step";
import type { RangeLevel } from "../tree/level";

/** Whether subscribers would get the deletes of a sweep. Those that know each partition by name keep their own. */
export function isSweepPublished({ relation, defaultPartition, ask }: RangeLevel): boolean {
  if (!defaultPartition || relation.publications.length === 0) return false;
  const { byPartition, missesMoves } = ask(watchersOf(defaultPartition.oid)) ?? {};
  return byPartition === undefined || missesMoves !== undefined;
}

export function planPublishedLateRows(
  level: RangeLevel,
  late: readonly (NewPartition & KeyRange)[],
  policy: Policy,
): Partial<Work> | undefined {
  const { defaultPartition } = level;
  if (!defaultPartition || late.length === 0) return undefined;
  if (rewriteOf(level, defaultPartition)) return {};
  if (!isSweepPublished(level)) return undefined;
  const begin = drainLateRows(level, late);
  if (typeof begin === "string")
    return {
      warnings: [
        `Rows that are past retention stay in ${qualified(defaultPartition.name)}. ${begin}`,
      ],
    };
  const rows = late.reduce((sum, range) => sum + rowsIn(waitingRows(level) ?? [], range), 0);
  const { hazard } = forecastStep(
    "",
    { table: defaultPartition.name, rows },
    policy,
    level.server.now,
  );
  return { steps: [{ ...begin, hazard }] };
}
