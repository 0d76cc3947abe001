import type { Grid } from "../keys/grid";
import { gapsIn, highest, isFiniteKey, type KeyRange, lowest } from "../keys/key-range";
import { MAX_NEW_PARTITIONS } from "../spec/limits";
import { isExpired } from "./cutoff";
import type { LookAhead } from "./look-ahead";
import type { RangeTable } from "./range-table";

/** Each list stops just past the limit on new partitions, however many are missing. */
export interface DueRanges {
  /** From the cell that writes are landing in up to the horizon. */
  readonly ahead: readonly KeyRange[];
  /** Holes before that, back to `start` or else to the first partition. */
  readonly behind: readonly KeyRange[];
}

/** Existing partitions are left as they are: a new one is cut short where it meets one. */
export function dueRanges(
  table: RangeTable,
  { grid, start, present, horizon }: LookAhead,
  cutoff: bigint | undefined,
): DueRanges {
  const taken = [...table.ranges, ...table.expired];
  const current = grid.cellAt(present).from;
  const first = table.ranges.flatMap(({ from, to }) => [from, to]).find(isFiniteKey);
  const floor = highest(
    start === undefined ? lowest(current, first) : grid.cellAt(start).from,
    table.record?.expiredUntil,
    cutoff === undefined ? undefined : grid.cellAt(cutoff).from,
  );
  const missing = (span: KeyRange): KeyRange[] =>
    cutIntoCells(gapsIn(span, taken), grid).filter((range) => !isExpired(range, cutoff));
  return {
    ahead: missing({ from: highest(current, floor), to: horizon }),
    behind: missing({ from: floor, to: current }),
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
