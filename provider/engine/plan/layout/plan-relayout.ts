import { hasRows } from "../../inspect/questions/row-questions";
import type { RollingLayout } from "../../model/spec/layout-spec";
import { sameName } from "../../model/sql/quote";
import { combine } from "../../model/step/plan";
import { lookAhead } from "../rules/look-ahead";
import { removeEmptyPartition } from "../steps/remove-partition";
import { type RangeLevel, type RangePartition, spanOf, withPartitions } from "../tree/level";
import { descendants, fitsLayout } from "../tree/partitions";
import type { PartitionFactory } from "./build-partition";
import { addDefault, type LevelPlan } from "./plan-default";

/**
 * Drops the empty future partitions that the layout would not make. A default partition, made for
 * the occasion if need be, takes any row that comes before the new ones are there.
 */
export function planRelayout(
  factory: PartitionFactory,
  before: RangeLevel,
  layout: RollingLayout,
): LevelPlan<RangeLevel> & { readonly relaidUntil?: bigint } {
  const { grid, present } = lookAhead(before, layout);
  const fits = (partition: RangePartition): boolean => {
    const { from, to } = grid.cellAt(partition.from);
    return (
      from === partition.from &&
      to === partition.to &&
      sameName(partition.name, factory.namer.usual(before, grid.nameFields(from))) &&
      fitsLayout(partition, layout.subpartitionBy)
    );
  };
  const obsolete = before.ranges
    .filter((each) => each.from > present && !each.foreign && !each.detachPending && !fits(each))
    .filter(({ name }) => before.ask(hasRows(name)) === false);
  if (obsolete.length === 0) return { work: {}, level: before };

  const { work, level } = addDefault(factory, before);
  for (const partition of obsolete) {
    for (const { name } of [partition, ...descendants(partition)]) factory.namer.free(name);
  }
  const drops = obsolete.toReversed().map((partition) => ({
    ...removeEmptyPartition(level, partition),
    headline: "drop {partitions} of the old layout, all empty",
    range: spanOf(level, partition),
    tentative: true,
  }));
  const kept = level.branch.partitions.filter(
    ({ oid }) => !obsolete.some((each) => each.oid === oid),
  );
  return {
    work: combine(work, { steps: drops }),
    level: withPartitions(level, kept),
    relaidUntil: obsolete.at(-1)?.to,
  };
}
