import { unlessInvalid } from "../model/error";
import { canBeShorter } from "../model/keys/compare-durations";
import { type Duration, parseDuration, roughMilliseconds } from "../model/keys/duration";
import { interval } from "../model/spec/interval";
import { isRolling, type Layout, layoutSchema, levelsOf } from "../model/spec/layout-spec";
import { parseArgs } from "../model/spec/parse-args";
import { parsePolicySpec, type Policy } from "../model/spec/policy-spec";
import { settledPartitions } from "../plan/forecast/partition-count";
import {
  type AgeInputs,
  whyRowsMayGoSooner,
  whyRowsMayStayLonger,
} from "../plan/forecast/row-ages";
import { reachMs } from "../plan/schedule/schedule-advice";

// What policy packs judge, worked out from arguments alone, through the resources' own validation.

export { canBeShorter, parseDuration, settledPartitions, whyRowsMayGoSooner, whyRowsMayStayLonger };
export type { AgeInputs };

export function millisecondsOf(duration: string): number {
  return roughMilliseconds(parseDuration(duration));
}

export function parseLayout(partitionBy: unknown): Layout {
  return parseArgs(layoutSchema, partitionBy, ["partitionBy"]);
}

export function parseBucket(bucket: unknown): Duration {
  return parseArgs(interval, bucket, ["bucket"]);
}

export function parseLimits(limits: object): Policy {
  return parsePolicySpec({ ...limits, table: { name: "table" } }).policy;
}

/** Arguments that are wrong give nothing: the policy itself reports them. */
export function readPolicy(limits: object): Policy | undefined {
  return unlessInvalid(() => parseLimits(limits));
}

export function rolls(layout: Layout): boolean {
  return levelsOf(layout).some(isRolling);
}

export function aheadMs(layout: Layout): number {
  return reachMs({ layout });
}

export function expires({ keep, keepPartitions, maxBytes }: Policy): boolean {
  return (keep ?? keepPartitions ?? maxBytes) !== undefined;
}
