import { totalBytes } from "../inspect/questions/storage-questions";
import { shortKey } from "../model/describe/format";
import { keyAtInstant } from "../model/keys/key-clock";
import { ascending, highest, type KeyRange } from "../model/keys/key-range";
import { isIntegerKey } from "../model/keys/key-type";
import type { Timeline } from "../model/public/public-types";
import type { Policy } from "../model/spec/policy-spec";
import { dropTime, heldUntil } from "../plan/rules/drop-time";
import { isExpired, retentionOf } from "../plan/rules/expiry";
import { highestKeys } from "../plan/rules/highest-keys";
import { lookAhead } from "../plan/rules/look-ahead";
import { type Level, type RangeLevel, timeZoneOf } from "../plan/tree/level";
import { highestRangeLevels } from "./coverage";

type State = Timeline["partitions"][number]["state"];

export function timelinesOf(top: Level, policy: Policy | undefined): Timeline[] {
  const levels = highestRangeLevels(top).sort((one, other) =>
    one.parent.name.localeCompare(other.parent.name),
  );
  if (levels.length > 0) return levels.map((level) => timelineOf(level, policy));
  const partitions = top.branch.partitions.map(({ name, oid }) => ({
    name: name.name,
    bytes: top.ask(totalBytes(oid)) ?? 0,
    state: "current" as const,
  }));
  return [{ parent: top.parent.name, partitions }];
}

function timelineOf(level: RangeLevel, policy: Policy | undefined): Timeline {
  const { key, server, layout } = level;
  const retention = retentionOf(level, policy);
  const present = layout
    ? lookAhead(level, layout).present
    : isIntegerKey(key.type)
      ? highest(0n, highestKeys(level)?.at(-1))
      : keyAtInstant(server.now, key.type, timeZoneOf(level));
  const stateOf = (range: KeyRange): State => {
    if (range.to > present) return range.from > present ? "ahead" : "current";
    if (isExpired(range, retention)) return "expired";
    return isExpired(range, { ...retention, holds: [] }) ? "held" : "kept";
  };
  const detached = level.expired
    .filter(({ state }) => state === "detached")
    .map((each) => {
      const until = policy && (dropTime(level, each, policy) ?? heldUntil(each, policy));
      const state: State = each.restoring || (until ?? 0n) > server.now ? "held" : "expired";
      return { ...each, state };
    });
  return {
    parent: level.parent.name,
    partitions: ascending([
      ...level.ranges.map((each) => ({ ...each, state: stateOf(each) })),
      ...detached,
    ]).map(({ name, oid, from, to, state }) => ({
      name: name.name,
      from: shortKey(key.type, from),
      to: shortKey(key.type, to),
      bytes: level.ask(totalBytes(oid)) ?? 0,
      state,
    })),
  };
}
