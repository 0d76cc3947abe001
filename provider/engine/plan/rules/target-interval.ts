import { heapBytes, totalBytes } from "../../inspect/questions/storage-questions";
import { type Duration, roughMilliseconds } from "../../model/keys/duration";
import { isFiniteKey } from "../../model/keys/key-range";
import type { TimeLayout } from "../../model/spec/layout-spec";
import type { RangeLevel } from "../tree/level";

// What is due: the width of the next partitions under targetSize.

const MEASURED_PARTITIONS = 3;

/** Another interval must come this many times closer to the target, so that the choice cannot flap. */
const MARGIN = 1.5;

// Two and three hours are exactly the margin apart, and the keeper rounds logarithms differently.
const ROUNDING = 1e-9;

/** The width of the partitions last made. */
export function currentInterval({ state }: RangeLevel, layout: TimeLayout): Duration {
  return (layout.targetSize && state?.chosenInterval) ?? layout.interval;
}

/** The width of the next partitions, going by the size of the last complete ones. */
export function nextInterval(level: RangeLevel, layout: TimeLayout, present: bigint): Duration {
  const current = currentInterval(level, layout);
  if (!layout.targetSize) return current;
  const complete = level.ranges
    .filter(({ from, to, foreign }) => isFiniteKey(from) && to <= present && !foreign)
    .slice(-MEASURED_PARTITIONS);
  const bytes = complete.reduce((sum, { oid }) => sum + (level.ask(totalBytes(oid)) ?? 0), 0);
  const milliseconds = complete.reduce((sum, { from, to }) => sum + Number(to - from) / 1000, 0);
  // An empty table says nothing about its write rate.
  if (!complete.map(({ oid }) => level.ask(heapBytes(oid))).some(Boolean)) return current;

  const ideal = (layout.targetSize.bytes * milliseconds) / bytes;
  const miss = (interval: Duration): number =>
    Math.abs(Math.log(roughMilliseconds(interval) / ideal));
  const best = layout.targetSize.intervals.reduce((one, other) =>
    miss(other) < miss(one) - ROUNDING ? other : one,
  );
  return miss(current) - miss(best) > Math.log(MARGIN) - ROUNDING ? best : current;
}
