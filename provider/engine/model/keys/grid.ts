import { instantAt, microseconds, toDate, wallClockAt } from "./calendar";
import { DAY_MS, type Duration, HOUR_MS } from "./duration";
import { floorDivide, isFiniteKey, type KeyRange, MAXVALUE, MINVALUE } from "./key-range";
import { integerDomain, type IntegerKeyType } from "./key-type";
import type { NameFields } from "./partition-name";

/** Cuts all keys into cells. It depends on the layout alone, never on the moment of a run. */
export interface Grid {
  cellAt(key: bigint): KeyRange;
  /** For the name of a partition that starts at `key`. */
  nameFields(key: bigint): NameFields;
}

/** A line falls on `origin`. */
export function integerGrid(interval: bigint, type: IntegerKeyType, origin = 0n): Grid {
  const domain = integerDomain(type);
  return {
    cellAt(key: bigint): KeyRange {
      const from =
        origin + floorDivide((key < domain.from ? domain.from : key) - origin, interval) * interval;
      const to = from + interval;
      return { from: from <= domain.from ? MINVALUE : from, to: to >= domain.to ? MAXVALUE : to };
    },
    nameFields(key: bigint): NameFields {
      const from = key === MINVALUE ? "min" : String(key).replace("-", "m");
      return { from, suffix: `p${from}` };
    },
  };
}

// A Monday, so that weeks are ISO weeks.
const ORIGIN = microseconds(Date.UTC(2001, 0, 1));
const DAY = microseconds(DAY_MS);

/** Numbers the lines of a grid. `near` may be off by a few. */
interface Lines {
  at(index: bigint): bigint;
  near(key: bigint): bigint;
}

/** A line falls where the zone's clocks show `origin`. */
export function timeGrid(interval: Duration, zone: string, origin?: bigint): Grid {
  const lines = linesFor(interval, zone, origin);
  return {
    cellAt(key: bigint): KeyRange {
      let index = lines.near(key);
      let from = lines.at(index);
      while (from > key) from = lines.at(--index);
      let to = lines.at(++index);
      // Lines coincide where the clocks skip a whole cell.
      while (to <= key) [from, to] = [to, lines.at(++index)];
      return { from, to };
    },
    nameFields(key: bigint): NameFields {
      const wallClock = wallClockAt(key, zone);
      const [day = "", time = ""] = toDate(wallClock)
        .toISOString()
        .replace(/[-+:]|\..*/g, "")
        .split("T");
      const startsDay = instantAt(floorDivide(wallClock, DAY) * DAY, zone) === key;
      const from = interval.milliseconds === 0 && startsDay ? day : `${day}_${time}`;
      return { ...calendarFields(toDate(wallClock)), from, suffix: `p${from}` };
    },
  };
}

function calendarFields(date: Date): NameFields {
  const pad = (amount: number, width = 2): string => String(amount).padStart(width, "0");
  // An ISO week belongs to the year of its Thursday.
  const thursday = new Date(date.getTime() + (3 - ((date.getUTCDay() + 6) % 7)) * DAY_MS);
  const newYear = new Date(0).setUTCFullYear(thursday.getUTCFullYear(), 0, 1);
  return {
    yyyy: pad(date.getUTCFullYear(), 4),
    q: String(Math.floor(date.getUTCMonth() / 3) + 1),
    mm: pad(date.getUTCMonth() + 1),
    dd: pad(date.getUTCDate()),
    iyyy: pad(thursday.getUTCFullYear(), 4),
    iw: pad(Math.floor((thursday.getTime() - newYear) / (7 * DAY_MS)) + 1),
    hh: pad(date.getUTCHours()),
    mi: pad(date.getUTCMinutes()),
    ss: pad(date.getUTCSeconds()),
  };
}

function linesFor({ months, days, milliseconds }: Duration, zone: string, given?: bigint): Lines {
  if (months > 0) return onWallClock(monthLines(months, given), zone);
  const origin = given ?? ORIGIN;
  if (days > 0) return onWallClock(evenLines(origin, BigInt(days) * DAY), zone);
  const width = microseconds(milliseconds);
  // Short cells keep their exact length, so a repeated hour does not pile up in one of them.
  return milliseconds > HOUR_MS && DAY_MS % milliseconds === 0
    ? onWallClock(evenLines(origin, width), zone)
    : evenLines(instantAt(origin, zone), width);
}

function evenLines(origin: bigint, width: bigint): Lines {
  return {
    at: (index) => origin + index * width,
    near: (key) => floorDivide(key - origin, width),
  };
}

// Counted from the year 0, so that quarters, years and decades start where people expect.
function monthLines(months: number, origin: bigint | undefined): Lines {
  const monthOf = (key: bigint): number =>
    toDate(key).getUTCFullYear() * 12 + toDate(key).getUTCMonth();
  const startOf = (month: number): bigint => microseconds(new Date(0).setUTCFullYear(0, month, 1));
  const first = origin === undefined ? 0 : monthOf(origin);
  // Every month has 28 days.
  const within = origin === undefined ? 0n : (origin - startOf(first)) % (28n * DAY);
  return {
    at: (index) => startOf(first + Number(index) * months) + within,
    near: (key) => BigInt(Math.floor((monthOf(key) - first) / months)),
  };
}

function onWallClock(lines: Lines, zone: string): Lines {
  return {
    at: (index) => instantAt(lines.at(index), zone),
    near: (key) => lines.near(wallClockAt(key, zone)),
  };
}

export function cellsAhead(grid: Grid, key: bigint, count: number, limit?: bigint): bigint {
  let end = grid.cellAt(key).to;
  for (let made = 0; made < count && isFiniteKey(end) && end < (limit ?? end + 1n); made += 1) {
    end = grid.cellAt(end).to;
  }
  return end;
}

/** The cell of `key` and those before it, `count` in all, highest first. */
export function cellsBack(grid: Grid, key: bigint, count: number): KeyRange[] {
  let cell = grid.cellAt(key);
  const cells = [cell];
  while (cells.length < count && isFiniteKey(cell.from))
    cells.push((cell = grid.cellAt(cell.from - 1n)));
  return cells;
}
