import { type Duration, roughMilliseconds } from "../keys/duration";
import { strictObject } from "./fields";
import { interval, parseInterval } from "./interval";
import { size } from "./size";

const USUAL_INTERVALS = [
  ...["1s", "5s", "15s", "1min", "5min", "15min", "30min", "1h", "2h", "3h", "6h", "12h"],
  ...["1d", "2d", "1w", "2w", "1mon", "3mon", "6mon", "1y", "5y"],
].map(parseInterval);

/** The intervals that may be chosen, narrowest first. */
function intervalsBetween(narrowest: Duration, widest: Duration): Duration[] {
  const [low, high] = [roughMilliseconds(narrowest), roughMilliseconds(widest)];
  const between = USUAL_INTERVALS.filter(
    (each) => roughMilliseconds(each) > low && roughMilliseconds(each) < high,
  );
  return low < high ? [narrowest, ...between, widest] : [];
}

export const targetSizeSchema = strictObject({ size, minInterval: interval, maxInterval: interval })
  .transform(({ size: bytes, minInterval, maxInterval }) => ({
    bytes,
    intervals: intervalsBetween(minInterval, maxInterval),
  }))
  .refine(({ intervals }) => intervals.length > 0, "needs a minInterval below its maxInterval.");
