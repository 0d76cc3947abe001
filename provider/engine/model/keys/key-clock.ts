import { instantAt, instantOfMoment, microseconds, wallClockAt } from "./calendar";
import { holdsWallClock, type KeyType } from "./key-type";

// Between the clock and the keys that hold its readings.

// Later years have five digits, which the calendar code is not built for.
export const USABLE_TIMES = {
  from: microseconds(Date.UTC(1000, 0, 1)),
  to: microseconds(Date.UTC(9000, 0, 1)),
};

export function keyAtInstant(instant: bigint, type: KeyType, zone: string): bigint {
  return holdsWallClock(type) ? wallClockAt(instant, zone) : instant;
}

export function instantAtKey(key: bigint, type: KeyType, zone: string): bigint {
  return holdsWallClock(type) ? instantAt(key, zone) : key;
}

/** The key of a result of `parseMoment`. */
export function keyOfMoment(moment: string, type: KeyType, zone: string): bigint {
  return moment.endsWith("Z")
    ? keyAtInstant(instantOfMoment(moment, zone), type, zone)
    : instantOfMoment(moment, holdsWallClock(type) ? "UTC" : zone);
}
