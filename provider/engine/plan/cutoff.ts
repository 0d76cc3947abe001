import { earlier } from "../keys/calendar";
import { highestTrustedKey } from "../keys/highest-key";
import { isFiniteKey, type KeyRange, lowest } from "../keys/key-range";
import type { Policy } from "../spec/policy-spec";
import { keyAtInstant } from "./look-ahead";
import type { RangeTable } from "./range-table";

/** Keys below this are past retention. Nothing is, with no policy or no rows to measure from. */
export function cutoffOf(table: RangeTable, policy: Policy | undefined): bigint | undefined {
  if (!policy) return undefined;
  const { keep } = policy;
  if (keep.type === "time") {
    const zone = timeZoneOf(table);
    return keyAtInstant(earlier(table.server.now, keep.duration, zone), table.key.type, zone);
  }
  const distance = BigInt(keep.distance);
  const last = table.ranges.findLast(({ from, to }) => isFiniteKey(from) && isFiniteKey(to));
  const slack = lowest(distance, last && last.to - last.from);
  const highestKey = highestTrustedKey(table.relation.rows?.highestKeys ?? [], slack);
  return highestKey === undefined ? undefined : highestKey - distance;
}

export function isExpired(range: KeyRange, cutoff: bigint | undefined): boolean {
  return cutoff !== undefined && range.to <= cutoff;
}

export function timeZoneOf({ record }: RangeTable): string {
  const layout = record?.spec?.layout;
  return layout?.type === "time" ? layout.timeZone : "UTC";
}
