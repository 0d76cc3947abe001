import { microseconds, toDate, wallClockAt } from "../model/keys/calendar";
import { DAY_MS, type Duration, formatMilliseconds, SECOND_MS } from "../model/keys/duration";
import { type Grid, timeGrid } from "../model/keys/grid";
import type { KeyRange } from "../model/keys/key-range";
import { parseInterval } from "../model/spec/interval";

// Finds the interval, zone and origin whose cells are a table's partitions.

export interface GridFit {
  readonly interval: Duration;
  readonly zone: string;
  /** A reading of the zone's clocks. */
  readonly origin?: bigint;
  readonly grid: Grid;
  /** How many of the newest partitions in a row are its cells. */
  readonly matches: number;
}

const DAY = microseconds(DAY_MS);

// Of zones with the same clocks, the one that most people would name.
const BEST_KNOWN = [
  ...[
    "Europe/London",
    "Europe/Berlin",
    "Europe/Athens",
    "Europe/Moscow",
    "Asia/Dubai",
    "Asia/Kolkata",
  ],
  ...["Asia/Bangkok", "Asia/Shanghai", "Asia/Tokyo", "Australia/Sydney", "Pacific/Auckland"],
  ...[
    "America/Sao_Paulo",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
  ],
];

export function cellsInARow(grid: Grid, ranges: readonly KeyRange[]): number {
  const isCell = ({ from, to }: KeyRange): boolean =>
    grid.cellAt(from).from === from && grid.cellAt(from).to === to;
  return ranges.length - 1 - ranges.findLastIndex((range) => !isCell(range));
}

/** `ranges` are finite and ascending. `zones` are the likely ones; with `mayBeOther`, any is tried if those fail. */
export function fitTimeGrid(
  ranges: readonly KeyRange[],
  zones: readonly string[],
  mayBeOther: boolean,
  given?: Duration,
): GridFit {
  const { from, to } = ranges.at(-1) ?? { from: 0n, to: DAY };
  const fit = (zone: string, hasOrigin: boolean): GridFit => {
    const interval = given ?? intervalOf({ from, to }, zone);
    const origin = hasOrigin ? wallClockAt(from, zone) : undefined;
    const grid = timeGrid(interval, zone, origin);
    return { interval, zone, origin, grid, matches: cellsInARow(grid, ranges) };
  };
  const best = (fits: readonly GridFit[]): GridFit =>
    fits.reduce((one, other) => (other.matches > one.matches ? other : one));
  const isMidnight = (zone: string): boolean => wallClockAt(from, zone) % DAY === 0n;
  const plain = zones.map((zone) => fit(zone, false));
  const likely = best([...plain, ...zones.filter(isMidnight).map((zone) => fit(zone, true))]);
  const isSimilar = (range: KeyRange): boolean =>
    (range.to - range.from) * 8n > (to - from) * 7n &&
    (range.to - range.from) * 7n < (to - from) * 8n;
  const possible = ranges.length - 1 - ranges.findLastIndex((range) => !isSimilar(range));
  if (likely.matches >= possible) return likely;
  const others =
    mayBeOther && to - from > DAY / 2n
      ? [...BEST_KNOWN, ...Intl.supportedValuesOf("timeZone")].filter(isMidnight)
      : [];
  return best([
    likely,
    ...others.map((zone) => fit(zone, false)),
    ...others.map((zone) => fit(zone, true)),
    ...zones.map((zone) => fit(zone, true)),
  ]);
}

function intervalOf({ from, to }: KeyRange, zone: string): Duration {
  const [start, end] = [toDate(wallClockAt(from, zone)), toDate(wallClockAt(to, zone))];
  const milliseconds = end.getTime() - start.getTime();
  const months = Math.round(milliseconds / (30.44 * DAY_MS));
  const isByMonth =
    months > 0 && start.getUTCDate() === end.getUTCDate() && start.getUTCDate() <= 28;
  return parseInterval(
    isByMonth
      ? `${months} months`
      : formatMilliseconds(Math.max(1, Math.round(milliseconds / SECOND_MS)) * SECOND_MS),
  );
}
