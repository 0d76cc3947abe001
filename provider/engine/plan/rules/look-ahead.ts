import { nextInSequence } from "../../inspect/questions/key-questions";
import { KEY_SAMPLE_SIZE } from "../../inspect/questions/row-questions";
import { PgPartitionError } from "../../model/error";
import { later, microseconds } from "../../model/keys/calendar";
import { DAY_MS, type Duration, roughMilliseconds } from "../../model/keys/duration";
import { cellsAhead, type Grid, integerGrid, timeGrid } from "../../model/keys/grid";
import { keyAtInstant, keyOfMoment, USABLE_TIMES } from "../../model/keys/key-clock";
import {
  coveredUntil,
  highest,
  isFiniteKey,
  type KeyRange,
  lowest,
} from "../../model/keys/key-range";
import { holdsWallClock, integerDomain, isIntegerKey } from "../../model/keys/key-type";
import type { LevelChange } from "../../model/snapshot/table-record";
import {
  type IntegerLayout,
  originOf,
  type RollingLayout,
  type TimeLayout,
} from "../../model/spec/layout-spec";
import { isRangeLevel, type RangeLevel } from "../tree/level";
import { descendants } from "../tree/partitions";
import { highestKeys, highestTrustedKey, startOfLastFilled } from "./highest-keys";
import { currentInterval, nextInterval } from "./target-interval";

// What is due: how far beyond the writes partitions have to reach.

/** Where a level's writes are landing, and how far beyond that partitions should reach. */
export interface LookAhead {
  readonly grid: Grid;
  readonly start?: bigint;
  readonly present: bigint;
  readonly horizon: bigint;
  /** A partition missing below this should have been made already; above it, it is just due. */
  readonly overdueBelow: bigint;
  /** What the next look-ahead goes by, once these partitions are made. */
  readonly memory?: LevelChange["set"];
}

const MAX_CELLS_FOR_BURSTS = 100n;
const MAX_CELLS_TO_SEQUENCE = 1000n;

export function lookAhead(level: RangeLevel, layout: RollingLayout): LookAhead {
  return layout.type === "time" ? byClock(level, layout) : byHighestKey(level, layout);
}

/** How long time-based work may be due before it counts as overdue. */
function tolerance(width: bigint): bigint {
  return lowest(width, microseconds(DAY_MS));
}

function byClock(level: RangeLevel, layout: TimeLayout): LookAhead {
  const { key, server } = level;
  const { premake, timeZone } = layout;
  const keyZone = holdsWallClock(key.type) ? "UTC" : timeZone;
  const start =
    layout.start === undefined ? undefined : keyOfMoment(layout.start, key.type, timeZone);
  const presentAt = (instant: bigint): bigint =>
    highest(keyAtInstant(instant, key.type, timeZone), start);
  const horizonFrom = (grid: Grid, present: bigint): bigint =>
    typeof premake === "number"
      ? cellsAhead(grid, present, premake, USABLE_TIMES.to)
      : grid.cellAt(later(present, premake, keyZone)).to;

  const present = presentAt(server.now);
  const interval = nextInterval(level, layout, keyAtInstant(server.now, key.type, timeZone));
  const grid = timeGrid(interval, keyZone, originOf(layout));
  let horizon = horizonFrom(grid, present);
  if (horizon >= USABLE_TIMES.to) {
    throw new PgPartitionError(
      "invalid",
      "partitionBy.premake: partitions would reach beyond the year 9000. Lower it, or shorten the interval.",
    );
  }
  if (holdsWallClock(key.type) && interval.milliseconds > 0) {
    // When the clocks jump forward, a key that holds their reading jumps with them.
    const reach = horizon - present;
    horizon = horizonFrom(grid, highest(present, presentAt(server.now + reach) - reach));
  }

  const overdueBy = (width: Duration): bigint => {
    const lateness = tolerance(microseconds(Math.round(roughMilliseconds(width))));
    const cells = width === interval ? grid : timeGrid(width, keyZone, originOf(layout));
    return highest(
      horizonFrom(cells, presentAt(server.now - lateness)),
      cellsAhead(cells, present, 1),
    );
  };
  return {
    grid,
    start,
    present,
    horizon,
    // A new choice of interval is not drift.
    overdueBelow: overdueBy(currentInterval(level, layout)),
    memory: layout.targetSize && { chosen_interval: interval },
  };
}

function byHighestKey(level: RangeLevel, layout: IntegerLayout): LookAhead {
  const { key, ranges, state, record } = level;
  const interval = BigInt(layout.interval);
  const type = isIntegerKey(key.type) ? key.type : "bigint";
  const grid = integerGrid(interval, type, originOf(layout));
  const start = layout.start === undefined ? undefined : BigInt(layout.start);
  const domain = integerDomain(type);
  if (start !== undefined && (start < domain.from || start >= domain.to)) {
    throw new PgPartitionError(
      "invalid",
      `partitionBy.start: ${layout.start ?? ""} does not fit in a ${type}. Choose a start within its range.`,
    );
  }
  const reach = interval * BigInt(layout.premake + 1);
  const keys = highestKeys(level) ?? startOfLastFilled(level);

  const firstBound = ranges.flatMap(({ from, to }) => [from, to]).find(isFiniteKey);
  // A new tenant's keys most likely come from the sequence that the others use.
  const live = new Set(
    ranges.length === 0 ? descendants(level.relation).map(({ oid }) => oid) : [],
  );
  const siblings = (record?.levels ?? []).filter(({ relation }) => live.has(relation));
  const elsewhere = highest(0n, ...siblings.map(({ lastPresent }) => lastPresent));
  const first = ranges.length === 0 ? elsewhere : (ranges[0]?.from ?? 0n);
  const origin =
    start ?? [state?.coveredFrom ?? first].find(isFiniteKey) ?? lowest(firstBound ?? 0n, 0n);
  const crowd = keys.length === KEY_SAMPLE_SIZE ? highestTrustedKey(keys, reach) : undefined;
  let present = highest(origin, state?.expiredUntil, crowd, level.replacement?.highestKey);
  present = restartedAt(level, keys, present, start) ?? present;
  // A few keys count only while each lies within reach of the partitions before it.
  let covered = coveredUntil(present, [...ranges, ...level.expired]);
  for (const sampled of keys) {
    covered = highest(cellsAhead(grid, present, layout.premake), covered);
    if (sampled < covered + reach) present = highest(present, sampled);
  }
  present = highest(present, sequenceAhead(level, present, interval, start));
  // Room for twice as many keys as have been used since partitions were last made.
  const burst = (2n * (present - (state?.lastPresent ?? present))) / interval;
  const count = Math.max(layout.premake, Number(lowest(burst, MAX_CELLS_FOR_BURSTS)));
  return {
    grid,
    start,
    present,
    horizon: cellsAhead(grid, present, count),
    overdueBelow: cellsAhead(grid, present, Math.max(1, layout.premake - 1)),
    memory: { last_present: present },
  };
}

/** With no default partition to catch it, no row would ever show that the sequence has moved on. */
function sequenceAhead(
  level: RangeLevel,
  present: bigint,
  interval: bigint,
  start: bigint | undefined,
): bigint | undefined {
  const { ask, relation, key, ranges, path, server, defaultPartition } = level;
  const isPast = path.some(
    ({ level: above, via }) =>
      via.to !== undefined &&
      via.to <= server.now &&
      !(isRangeLevel(above) && above.key.column === key.column),
  );
  if (isPast || (defaultPartition && ranges.length > 0)) return undefined;
  const next = nextInSequence(ask, relation.oid, key.column);
  if (next === undefined) return undefined;
  const isFirst = ranges.length === 0 && start === undefined;
  return isFirst || next - present <= MAX_CELLS_TO_SEQUENCE * interval ? next - 1n : undefined;
}

/** Where the keys are now, if they have begun again below all that the level has known. */
function restartedAt(
  level: RangeLevel,
  keys: readonly bigint[],
  floor: bigint,
  start: bigint | undefined,
): bigint | undefined {
  const { ask, relation, key, state, ranges, path } = level;
  const top = keys.at(-1);
  // A level below another may be empty because its own keys are still to come.
  if ((top ?? floor - 1n) >= floor || path.length > 0 || (!state && ranges.length === 0))
    return undefined;
  const next = nextInSequence(ask, relation.oid, key.column);
  const present = next === undefined ? top : highest(next, top, start);
  return present !== undefined && present < floor && present >= (start ?? present)
    ? present
    : undefined;
}

/** How far the cutoff may pass a partition before work on that counts as overdue. */
export function keyTolerance({ key }: RangeLevel, { from, to }: KeyRange): bigint {
  return isIntegerKey(key.type) ? to - from : tolerance(to - from);
}
