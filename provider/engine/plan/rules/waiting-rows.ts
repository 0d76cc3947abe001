import { type RowGroup, rowsByKey } from "../../inspect/questions/row-questions";
import { heapBytes } from "../../inspect/questions/storage-questions";
import { microseconds } from "../../model/keys/calendar";
import { roughMilliseconds } from "../../model/keys/duration";
import { type Grid, integerGrid, timeGrid } from "../../model/keys/grid";
import { USABLE_TIMES } from "../../model/keys/key-clock";
import {
  gapsIn,
  highest,
  type KeyRange,
  lastWidth,
  lowest,
  overlap,
} from "../../model/keys/key-range";
import { isIntegerKey } from "../../model/keys/key-type";
import { keysReaching, type Level, type RangeLevel } from "../tree/level";
import { lookAhead } from "./look-ahead";

// What is due: ranges for the rows that wait in a default partition.

const ONE_DAY = { months: 0, days: 1, milliseconds: 0 };

// Groups are narrower than any cell, so each lies in the cells of its lowest and highest key.
const GROUPS_TO_A_CELL = 8n;

/** Stray rows are given their partitions a part at a time. */
const MAX_STRAY_RANGES = 200;

export function defaultBytes({ defaultPartition, ask }: Level): number {
  return defaultPartition
    ? (defaultPartition.heapBytes ?? ask(heapBytes(defaultPartition.oid)) ?? 0)
    : 0;
}

export function cellWidth({
  layout,
  key,
  ranges,
}: Pick<RangeLevel, "layout" | "key" | "ranges">): bigint {
  if (layout?.type === "integer") return BigInt(layout.interval);
  if (!isIntegerKey(key.type)) {
    const narrowest = layout?.targetSize?.intervals[0] ?? layout?.interval ?? ONE_DAY;
    return microseconds(Math.round(roughMilliseconds(narrowest)));
  }
  return lastWidth(ranges) ?? 1_000_000n;
}

/** A level that has a policy and no layout still needs cells for its late rows. */
export function gridOf(level: RangeLevel): Grid {
  const { layout, key } = level;
  if (layout) return lookAhead(level, layout).grid;
  return isIntegerKey(key.type)
    ? integerGrid(cellWidth(level), key.type)
    : timeGrid(ONE_DAY, "UTC");
}

/** Nothing when the role may not read them. */
export function waitingRows(level: RangeLevel): readonly RowGroup[] | undefined {
  const { defaultPartition, key } = level;
  if (!defaultPartition || defaultBytes(level) === 0) return [];
  if (!defaultPartition.readable) return undefined;
  const width = highest(1n, cellWidth(level) / GROUPS_TO_A_CELL);
  return level.ask(rowsByKey(defaultPartition.name, key, width));
}

/** At most this many. */
export function rowsIn(groups: readonly RowGroup[], range: KeyRange): number {
  return groups.reduce((sum, { span, rows }) => sum + (span && overlap(span, range) ? rows : 0), 0);
}

/** A range for each cell that has rows waiting outside all of `taken`, highest first. */
export function strayRanges(level: RangeLevel, taken: readonly KeyRange[]): KeyRange[] {
  const groups = waitingRows(level) ?? [];
  if (groups.length === 0) return [];
  const [grid, reaching] = [gridOf(level), keysReaching(level)];
  const ranges: KeyRange[] = [];
  const holds = (key: bigint) => (range: KeyRange) => range.from <= key && key < range.to;
  for (const key of groups.flatMap(({ span }) => (span ? [span.to - 1n, span.from] : []))) {
    const usable = isIntegerKey(level.key.type) || holds(key)(USABLE_TIMES);
    if (!usable || ranges.some(holds(key)) || ranges.length === MAX_STRAY_RANGES) continue;
    const { from, to } = grid.cellAt(key);
    const cell = { from: highest(from, reaching?.from), to: lowest(to, reaching?.to) };
    ranges.push(
      ...gapsIn(
        cell,
        taken.filter((each) => overlap(each, cell)),
      ).filter(holds(key)),
    );
  }
  return ranges;
}
