import { hasRows } from "../../inspect/questions/row-questions";
import type { RollingLayout } from "../../model/spec/layout-spec";
import { sameName } from "../../model/sql/quote";
import { combine } from "../../model/step/plan";
import { spanOf } from "../retention/expire-partition";
import { lookAhead } from "../rules/look-ahead";
import { removeEmptyPartition } from "../steps/remove-partition";
import {
  descendants,
  fitsLayout,
  type RangeLevel,
  type RangePartition,
  withPartitions,
} from "../tree/level";
import type { Creation } from "./build-partition";
import { addDefault, type Outcome } from "./plan-default";

/**
 * Drops the empty future partitions that the layout would not make. A default partition, made for
 * the occasion if need be, takes any row that comes before the new ones are there.
 */
export function planRelayout(
  creation: Creation,
  before: RangeLevel,
  layout: RollingLayout,
): Outcome<RangeLevel> & { readonly relaidUntil?: bigint } {
  const { grid, present } = lookAhead(before, layout);
  const fits = (partition: RangePartition): boolean => {
    const { from, to } = grid.cellAt(partition.from);
    return (
      from === partition.from &&
      to === partition.to &&
      sameName(partition.name, creation.namer.usual(before, grid.nameFields(from))) &&
      fitsLayout(partition, layout.subpartitionBy)
    );
  };
  const doomed = before.ranges
    .filter((each) => each.from > present && !each.foreign && !each.detachPending && !fits(each))
    .filter(({ name }) => before.ask(hasRows(name)) === false);
  if (doomed.length === 0) return { work: {}, level: before };

  const { work, level } = addDefault(creation, before);
  for (const partition of doomed) {
    for (const { name } of [partition, ...descendants(partition)]) creation.namer.free(name);
  }
  const drops = doomed.toReversed().map((partition) => ({
    ...removeEmptyPartition(level, partition),
    gist: "drop {partitions} of the old layout, all empty",
    range: spanOf(level, partition),
    tentative: true,
  }));
  const kept = level.branch.partitions.filter(
    ({ oid }) => !doomed.some((each) => each.oid === oid),
  );
  return {
    work: combine(work, { steps: drops }),
    level: withPartitions(level, kept),
    relaidUntil: doomed.at(-1)?.to,
  };
}
