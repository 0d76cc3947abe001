import type { Grid } from "../../model/keys/grid";
import { gapsIn, highest, isFiniteKey, type KeyRange, lowest } from "../../model/keys/key-range";
import { isIntegerKey } from "../../model/keys/key-type";
import { MAX_NEW_PARTITIONS } from "../../model/spec/limits";
import { keysReaching, type RangeLevel } from "../tree/level";
import { isExpired, type Retention } from "./expiry";
import type { LookAhead } from "./look-ahead";

// What is due: the ranges up to the horizon that have no partition.

/** Each list stops just past the limit on new partitions, however many are missing. */
export interface DueRanges {
  /** From the cell that writes are landing in up to the horizon. */
  readonly ahead: readonly KeyRange[];
  /** Holes before that, back to `origin`. */
  readonly behind: readonly KeyRange[];
  /** `start`, or else where the level's partitions began. */
  readonly origin: bigint;
}

/** Existing partitions are left as they are: a new one is cut short where it meets one. */
export function dueRanges(
  level: RangeLevel,
  { grid, start, present, horizon }: LookAhead,
  retention: Retention,
): DueRanges {
  const taken = [...level.ranges, ...level.expired];
  const reaching = keysReaching(level);
  const current = grid.cellAt(present).from;
  const first = level.ranges.flatMap(({ from, to }) => [from, to]).find(isFiniteKey);
  const origin =
    start === undefined
      ? lowest(current, level.state?.coveredFrom ?? first)
      : grid.cellAt(start).from;
  const { expiredUntil } = level.state ?? {};
  const hasRestarted = isIntegerKey(level.key.type) && present < (expiredUntil ?? present);
  const floor = highest(
    origin,
    reaching?.from,
    hasRestarted ? current : expiredUntil,
    retention.cutoff === undefined ? undefined : grid.cellAt(retention.cutoff).from,
  );
  const missing = (from: bigint, to: bigint): KeyRange[] =>
    cutIntoCells(gapsIn({ from, to: lowest(to, reaching?.to) }, taken), grid).filter(
      (range) => !isExpired(range, retention),
    );
  return {
    ahead: missing(highest(current, floor), horizon),
    behind: missing(floor, current),
    origin,
  };
}

function cutIntoCells(gaps: readonly KeyRange[], grid: Grid): KeyRange[] {
  const cells: KeyRange[] = [];
  for (const gap of gaps) {
    for (let from = gap.from; from < gap.to && cells.length <= MAX_NEW_PARTITIONS + 1;) {
      const to = lowest(grid.cellAt(from).to, gap.to);
      cells.push({ from, to });
      from = to;
    }
  }
  return cells;
}
