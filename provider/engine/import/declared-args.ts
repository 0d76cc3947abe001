import { type Duration, formatDuration, formatMilliseconds } from "../model/keys/duration";
import { encodingArgs } from "../model/spec/encoding-spec";
import type { RollingLayout } from "../model/spec/layout-spec";
import type { Keep, Policy } from "../model/spec/policy-spec";
import { type Args, integerArg, unlessEmpty } from "./inference";

// From what the catalog stores back to the arguments that declare it.

const unless = <Value>(usual: Value, value: Value): Value | undefined =>
  value === usual ? undefined : value;
const maybe = <In, Out>(value: In | undefined, form: (value: In) => Out): Out | undefined =>
  value === undefined ? undefined : form(value);
const sizeArg = (bytes: number): string => `${bytes} B`;

export const keepArg = (keep: Keep): string | number =>
  keep.type === "time" ? formatDuration(keep.duration) : integerArg(keep.distance);

export function rollingArgs(layout: RollingLayout): Args {
  const { type, column, expression, premake, start, origin } = layout;
  const key = expression === undefined ? { column } : { expression };
  const ahead = typeof premake === "number" ? premake : formatDuration(premake);
  if (layout.type === "integer")
    return { type, ...key, interval: integerArg(layout.interval), premake: ahead, start, origin };
  const widthAt = (intervals: readonly Duration[], at: number): string | undefined =>
    maybe(intervals.at(at), formatDuration);
  return {
    type,
    ...key,
    interval: formatDuration(layout.interval),
    premake: ahead,
    start,
    origin,
    timeZone: unless("UTC", layout.timeZone),
    encoding: maybe(layout.encoding, encodingArgs),
    targetSize: maybe(layout.targetSize, ({ bytes, intervals }) => ({
      size: sizeArg(bytes),
      minInterval: widthAt(intervals, 0),
      maxInterval: widthAt(intervals, -1),
    })),
  };
}

export function policyArgs(policy: Policy): Args | undefined {
  const { keepPartitions, holds, action, archive } = policy;
  return unlessEmpty({
    keep: maybe(policy.keep, keepArg),
    keepPartitions,
    maxSize: maybe(policy.maxBytes, sizeArg),
    holds,
    overrides: Object.fromEntries(
      Object.entries(policy.overrides).map(([label, keep]) => [label, keepArg(keep)]),
    ),
    action,
    grace: unless("0 seconds", formatDuration(policy.grace)),
    undoWindow: unless("24 hours", formatDuration(policy.undoWindow)),
    archive,
    tiers: policy.tiers.map((tier) => ({
      ...tier,
      after: keepArg(tier.after),
      interval: maybe(tier.interval, keepArg),
    })),
    lockTimeout: maybe(policy.lockTimeoutMs, formatMilliseconds),
    retryTimeout: maybe(policy.retryTimeoutMs, formatMilliseconds),
  });
}
