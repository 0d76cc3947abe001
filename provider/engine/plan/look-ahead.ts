import { PgPartitionError } from "../error";
import { instantAt, instantOfMoment, later, microseconds, wallClockAt } from "../keys/calendar";
import { type Grid, integerGrid, timeGrid } from "../keys/grid";
import { highestTrustedKey, KEY_SAMPLE_SIZE } from "../keys/highest-key";
import { coveredUntil, highest, isFiniteKey, lowest } from "../keys/key-range";
import { integerDomain, isIntegerKey, type KeyType } from "../keys/key-type";
import { DAY_MS, roughMilliseconds } from "../spec/duration";
import type { IntegerLayout, Layout, TimeLayout } from "../spec/layout-spec";
import type { RangeTable } from "./range-table";

/** Where a table's writes are landing, and how far beyond that partitions should reach. */
export interface LookAhead {
  readonly grid: Grid;
  readonly start?: bigint;
  readonly present: bigint;
  readonly horizon: bigint;
  /** A partition missing below this should have been made already; above it, it is just due. */
  readonly overdueBelow: bigint;
}

// Later years have five digits, which the calendar code is not built for.
const LAST_TIME = microseconds(Date.UTC(9000, 0, 1));

export function lookAhead(table: RangeTable, layout: Layout): LookAhead {
  return layout.type === "time" ? byClock(table, layout) : byHighestKey(table, layout);
}

/** `date` and `timestamp` keys hold what the clocks of the layout's zone show. */
export function keyAtInstant(instant: bigint, type: KeyType, zone: string): bigint {
  return type === "timestamptz" ? instant : wallClockAt(instant, zone);
}

export function instantAtKey(key: bigint, type: KeyType, zone: string): bigint {
  return type === "timestamptz" ? key : instantAt(key, zone);
}

/** How long time-based work may be due before it counts as overdue. */
export function tolerance(width: bigint): bigint {
  return lowest(width, microseconds(DAY_MS));
}

function byClock({ key, server }: RangeTable, layout: TimeLayout): LookAhead {
  const { interval, premake, timeZone } = layout;
  const keyZone = key.type === "timestamptz" ? timeZone : "UTC";
  const grid = timeGrid(interval, keyZone);
  const start = layout.start?.endsWith("Z")
    ? keyAtInstant(instantOfMoment(layout.start, timeZone), key.type, timeZone)
    : layout.start === undefined
      ? undefined
      : instantOfMoment(layout.start, keyZone);
  const presentAt = (instant: bigint): bigint =>
    highest(keyAtInstant(instant, key.type, timeZone), start);
  const horizonFrom = (present: bigint): bigint =>
    typeof premake === "number"
      ? cellsAhead(grid, present, premake, LAST_TIME)
      : grid.cellAt(later(present, premake, keyZone)).to;

  const present = presentAt(server.now);
  // When the clocks jump forward, a key that holds their reading jumps with them.
  const reach = horizonFrom(present) - present;
  const afterJump = presentAt(lowest(server.now + reach, LAST_TIME)) - reach;
  const horizon = horizonFrom(interval.milliseconds > 0 ? highest(present, afterJump) : present);
  if (horizon >= LAST_TIME) {
    throw new PgPartitionError(
      "invalid",
      "partitionBy.premake: partitions would reach beyond the year 9000. Lower it, or shorten the interval.",
    );
  }
  const lateness = tolerance(microseconds(Math.round(roughMilliseconds(interval))));
  return {
    grid,
    start,
    present,
    horizon,
    overdueBelow: highest(
      horizonFrom(presentAt(server.now - lateness)),
      cellsAhead(grid, present, 1),
    ),
  };
}

function byHighestKey(table: RangeTable, layout: IntegerLayout): LookAhead {
  const { key, ranges, record, relation } = table;
  const interval = BigInt(layout.interval);
  const type = isIntegerKey(key.type) ? key.type : "bigint";
  const grid = integerGrid(interval, type);
  const start = layout.start === undefined ? undefined : BigInt(layout.start);
  const domain = integerDomain(type);
  if (start !== undefined && (start < domain.from || start >= domain.to)) {
    throw new PgPartitionError(
      "invalid",
      `partitionBy.start: ${layout.start ?? ""} does not fit in a ${type}. Choose a start within its range.`,
    );
  }
  const reach = interval * BigInt(layout.premake + 1);
  const keys = relation.rows?.highestKeys ?? [];

  const firstBound = ranges.flatMap(({ from, to }) => [from, to]).find(isFiniteKey);
  // Without `start`, a first partition that reaches down to MINVALUE leaves the origin at zero.
  const origin =
    start ??
    (ranges[0] && isFiniteKey(ranges[0].from) ? ranges[0].from : lowest(firstBound ?? 0n, 0n));
  const crowd = keys.length === KEY_SAMPLE_SIZE ? highestTrustedKey(keys, reach) : undefined;
  let present = highest(origin, record?.expiredUntil, crowd);
  // A few keys count only while each lies within reach of the partitions before it.
  let covered = coveredUntil(present, [...ranges, ...table.expired]);
  for (const sampled of keys) {
    covered = highest(cellsAhead(grid, present, layout.premake), covered);
    if (sampled < covered + reach) present = highest(present, sampled);
  }
  const horizon = cellsAhead(grid, present, layout.premake);
  return {
    grid,
    start,
    present,
    horizon,
    overdueBelow: cellsAhead(grid, present, Math.max(1, layout.premake - 1)),
  };
}

function cellsAhead(grid: Grid, key: bigint, count: number, limit?: bigint): bigint {
  let end = grid.cellAt(key).to;
  for (let made = 0; made < count && isFiniteKey(end) && end < (limit ?? end + 1n); made += 1) {
    end = grid.cellAt(end).to;
  }
  return end;
}
