import { toDate } from "../model/keys/calendar";
import { instantAtKey } from "../model/keys/key-clock";
import { compareKeys, coveredUntil, isFiniteKey } from "../model/keys/key-range";
import { formatKey, isIntegerKey, shownAs } from "../model/keys/key-type";
import { lookAhead } from "../plan/rules/look-ahead";
import {
  isRangeLevel,
  type Level,
  levelsBelow,
  type RangeLevel,
  timeZoneOf,
} from "../plan/tree/level";

/** The highest time or integer level on each way down. */
export function highestRangeLevels(level: Level): RangeLevel[] {
  return isRangeLevel(level) ? [level] : levelsBelow(level).flatMap(highestRangeLevels);
}

/** The first key that a write could have and find no partition for, as PostgreSQL prints it. */
export function coverageOf(top: Level): { coveredUntil?: string; coveredUntilTime?: string } {
  const levels = highestRangeLevels(top);
  const ends = levels.flatMap((level) => {
    const attached = level.ranges.filter(({ detachPending }) => !detachPending);
    return (
      (level.layout
        ? coveredUntil(lookAhead(level, level.layout).present, attached)
        : attached.at(-1)?.to) ?? []
    );
  });
  const [[end], [{ key } = { key: undefined }]] = [ends.sort(compareKeys), levels];
  if (end === undefined || !key || ends.length < levels.length) return {};
  const isTime = !isIntegerKey(key.type) && isFiniteKey(end);
  return {
    coveredUntil: formatKey(shownAs(key.type), end),
    coveredUntilTime: isTime
      ? toDate(instantAtKey(end, key.type, timeZoneOf(top))).toISOString()
      : undefined,
  };
}
