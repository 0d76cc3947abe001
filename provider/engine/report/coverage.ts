import { compareKeys, coveredUntil } from "../keys/key-range";
import { formatKey, isEncoded } from "../keys/key-type";
import { lookAhead } from "../plan/layout/look-ahead";
import { isRangeLevel, type Level, levelsBelow, type RangeLevel } from "../plan/level";

/** The highest time or integer level on each way down. */
export function highestRangeLevels(level: Level): RangeLevel[] {
  return isRangeLevel(level) ? [level] : levelsBelow(level).flatMap(highestRangeLevels);
}

/** The first key that a write could have and find no partition for, as PostgreSQL prints it. */
export function describeCoverage(top: Level): string | undefined {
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
  if (end === undefined || !key || ends.length < levels.length) return undefined;
  return formatKey(isEncoded(key.type) ? "timestamptz" : key.type, end);
}
