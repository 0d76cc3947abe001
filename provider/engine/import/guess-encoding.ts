import { microseconds } from "../model/keys/calendar";
import { DAY_MS, HOUR_MS, MINUTE_MS } from "../model/keys/duration";
import {
  builtInCodec,
  NAMED_ENCODINGS,
  type NamedEncoding,
  wholePart,
} from "../model/keys/encoding";
import { keyTypeOf } from "../model/keys/key-type";

/** The two ends of a partition, as PostgreSQL prints them. */
export type Ends = readonly [from: string, to: string];

const EARLIEST = microseconds(Date.UTC(2001, 0, 1));
const FARTHEST_AHEAD = microseconds(30 * 365 * DAY_MS);
const [MINUTE, HOUR, DAY] = [microseconds(MINUTE_MS), microseconds(HOUR_MS), microseconds(DAY_MS)];

/** The encoding under which these are round times of our day, and a round time apart. */
export function guessEncoding(
  sqlType: string,
  partitions: readonly Ends[],
  now: bigint,
): NamedEncoding | undefined {
  return NAMED_ENCODINGS.find((encoding) => {
    if (partitions.length === 0 || !keyTypeOf(sqlType, encoding)) return false;
    const codec = builtInCodec(encoding);
    return partitions.every(([low, high]) => {
      const [from, to] = [codec.decode(low), codec.decode(high)];
      const isRound =
        from % MINUTE === 0n &&
        to > from &&
        (to - from) % MINUTE === 0n &&
        ((to - from) % (HOUR / 4n) === 0n || DAY % (to - from) === 0n);
      // What follows the time in a UUID or a ULID is up to whoever made the bound.
      const isExact = encoding === "uuidv7" || encoding === "ulid" || codec.encode(from) === low;
      return isRound && isExact && from >= EARLIEST && from < now + FARTHEST_AHEAD;
    });
  });
}

/** Their epoch cannot be told from the bounds. */
export function looksLikeSnowflakes(partitions: readonly Ends[]): boolean {
  const minute = BigInt(MINUTE_MS) * 2n ** 22n;
  return (
    partitions.length > 0 &&
    partitions.every(
      ([low, high]) =>
        wholePart(low) > 2n ** 50n && (wholePart(high) - wholePart(low)) % minute === 0n,
    )
  );
}

/** Whether the last of these ends within a few years of now, in seconds or a finer unit. */
export function mayCountTime(sqlType: string, partitions: readonly Ends[], now: bigint): boolean {
  const [, end] = partitions.at(-1) ?? [];
  return NAMED_ENCODINGS.some((encoding) => {
    if (end === undefined || !encoding.startsWith("epoch-") || !keyTypeOf(sqlType, encoding))
      return false;
    const distance = builtInCodec(encoding).decode(end) - now;
    return distance > -1000n * DAY && distance < 1000n * DAY;
  });
}
