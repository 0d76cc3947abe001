import { highestKeysIn, KEY_SAMPLE_SIZE } from "../../inspect/questions/row-questions";
import { totalBytes } from "../../inspect/questions/storage-questions";
import { groupBy } from "../../model/group-by";
import { earlier } from "../../model/keys/calendar";
import { timeGrid } from "../../model/keys/grid";
import { keyAtInstant, keyOfMoment } from "../../model/keys/key-clock";
import {
  ascending,
  compareKeys,
  highest,
  isFiniteKey,
  type KeyRange,
  lastWidth,
  lowest,
  MAXVALUE,
  MINVALUE,
  overlap,
} from "../../model/keys/key-range";
import {
  holdsWallClock,
  isIntegerKey,
  keyKind,
  type KeyType,
  nameOfKeyType,
} from "../../model/keys/key-type";
import { isRolling } from "../../model/spec/layout-spec";
import type { Keep, Policy } from "../../model/spec/policy-spec";
import {
  allLevels,
  type ExpiredRange,
  isRangeLevel,
  keysReaching,
  type Level,
  type RangeLevel,
  timeZoneOf,
  topOf,
  type Tree,
} from "../tree/level";
import { descendants } from "../tree/partitions";
import { highestKeys, highestTrustedKey } from "./highest-keys";

// What expires: what a policy means for one level.

/** What a policy means for one level. */
export interface Retention {
  /** Keys below this are past retention. Absent when nothing is. */
  readonly cutoff?: bigint;
  readonly holds: readonly KeyRange[];
  /** The key that the limits are counted from. Absent while the policy cannot measure the level. */
  readonly newest?: bigint;
}

export function isExpired(range: KeyRange, { cutoff, holds }: Retention): boolean {
  return cutoff !== undefined && range.to <= cutoff && !holds.some((hold) => overlap(hold, range));
}

/** The column that a policy measures: that of the highest level of the kind that `keep` has. */
export function retainedColumn(level: Level, { keep }: Policy): string | undefined {
  const suits = (kind: string): boolean => (keep?.type ?? kind) === kind;
  const declared = level.layouts.filter(isRolling).find(({ type }) => suits(type));
  if (declared) return declared.column;
  const own = [...level.path.map((each) => each.level), ...allLevels(level)];
  return own.filter(isRangeLevel).find(({ key }) => suits(keyKind(key.type)))?.key.column;
}

/** Retention and tiers rest meanwhile. */
export function isBeingConverted({ record }: Tree): boolean {
  return (record?.conversion?.phase ?? "keeping") !== "keeping";
}

/** Of the limits, the strictest wins. None of them reaches the partition that takes the writes. */
export function retentionOf(level: RangeLevel, policy: Policy | undefined): Retention {
  if (!policy || isBeingConverted(level) || retainedColumn(level, policy) !== level.key.column)
    return { holds: [] };
  const { type } = level.key;
  const keep = keepFor(level, policy);
  const present = presentKey(level, keep);
  const holds = [...holdsOf(level, type, policy), ...restoredRanges(level)];
  if (present === undefined) return { holds };
  const [first, ...others] = [
    keep && ageCutoff(level, type, keep, present),
    // Counted in each month, days would expire from the middle of the months that are kept.
    policy.keepPartitions === undefined || keysReaching(level)
      ? undefined
      : countCutoff(rangesCounted(level), policy.keepPartitions, present),
    policy.maxBytes === undefined
      ? undefined
      : sizeCutoff(topOf(level), level.key.column, policy.maxBytes),
    policy.maxBytes === undefined ? undefined : level.record?.sizeCutoff,
  ].filter((cutoff) => cutoff !== undefined);
  return {
    cutoff:
      first === undefined
        ? undefined
        : toWholeBuckets(level, lowest(highest(first, ...others), present)),
    holds,
    newest: present,
  };
}

/** A detached table whose level has gone has to be past retention in each level that is cut by its key now. */
export function retentionOfOrphan(
  levels: readonly RangeLevel[],
  held: ExpiredRange,
  policy: Policy | undefined,
): Retention {
  const retentions = levels
    .filter(
      (level) =>
        level.key.column === (held.keyColumn ?? level.key.column) &&
        !keysReaching(level) &&
        (nameOfKeyType(level.key.type) === held.keyType ||
          [level.key.type, held.keyType].every(isIntegerKey)),
    )
    .map((level) => retentionOf(level, policy));
  return retentions.find((each) => !isExpired(held, each)) ?? retentions[0] ?? { holds: [] };
}

/** Whether a level lies within a partition that is itself past retention. */
export function leavesWhole({ path }: Level, policy: Policy | undefined): boolean {
  return path.some(
    ({ level, via: { from, to } }) =>
      isRangeLevel(level) &&
      from !== undefined &&
      to !== undefined &&
      isExpired({ from, to }, retentionOf(level, policy)),
  );
}

function restoredRanges({ record, branch, server }: Level): KeyRange[] {
  return (record?.restored ?? []).filter(
    ({ parent, keptUntil }) =>
      keptUntil > server.now && [branch, ...descendants(branch)].some(({ oid }) => oid === parent),
  );
}

/** The partitions of a rollup's bucket expire together. */
function toWholeBuckets(level: RangeLevel, cutoff: bigint): bigint {
  const zone = holdsWallClock(level.key.type) ? "UTC" : timeZoneOf(level);
  const rollups = isFiniteKey(cutoff) ? (level.record?.rollups ?? []) : [];
  return lowest(
    cutoff,
    ...rollups.map(({ spec }) => timeGrid(spec.bucket, zone).cellAt(cutoff).from),
  );
}

/** For a tier: keys below this are older than `age`. */
export function cutoffAt(level: RangeLevel, age: Keep): bigint | undefined {
  const present = presentKey(level, age);
  return present === undefined ? undefined : ageCutoff(level, level.key.type, age, present);
}

/** Keys below this are older than `keep`. */
export function ageCutoff(tree: Tree, type: KeyType, keep: Keep, present: bigint): bigint {
  if (keep.type === "integer") return present - BigInt(keep.distance);
  const zone = timeZoneOf(tree);
  return keyAtInstant(earlier(tree.server.now, keep.duration, zone), type, zone);
}

export function holdsOf(tree: Tree, type: KeyType, { holds }: Policy): KeyRange[] {
  const keyOf = (end: string): bigint =>
    isIntegerKey(type) ? BigInt(end) : keyOfMoment(end, type, timeZoneOf(tree));
  return holds.map(({ from, to }) => ({
    from: from === undefined ? MINVALUE : keyOf(from),
    to: to === undefined ? MAXVALUE : keyOf(to),
  }));
}

/** The names by which overrides may refer to the list partitions above a level, nearest first. */
export function labelsAbove({ path, record }: Level): string[] {
  return path
    .filter(({ level }) => level.partitioning.strategy === "list")
    .flatMap(({ via }) =>
      [
        record?.levels.find(({ relation }) => relation === via.oid)?.label ?? [],
        via.name.name,
      ].flat(),
    )
    .reverse();
}

export function keepFor(level: Level, policy: Policy): Keep | undefined {
  return keepUnder(policy, labelsAbove(level));
}

export function keepUnder(
  { keep, overrides }: Policy,
  labels: readonly string[],
): Keep | undefined {
  const label = labels.find((each) => Object.hasOwn(overrides, each));
  return label === undefined ? keep : overrides[label];
}

function presentKey(level: RangeLevel, keep: Keep | undefined): bigint | undefined {
  const { key, server, ranges } = level;
  if (!isIntegerKey(key.type)) return keyAtInstant(server.now, key.type, timeZoneOf(level));

  const slack = lowest(
    keep?.type === "integer" ? BigInt(keep.distance) : MAXVALUE,
    lastWidth(ranges),
  );
  return highestTrustedKey(keysForRetention(level), slack);
}

// In a small table, the keys that have been detached still count towards the sample. Else each
// detach could change which keys look like strays, and so undo itself. Once far-off ids have been
// deleted, what their jump detached may be all that there is to go by.
function keysForRetention(level: RangeLevel): bigint[] {
  const keys = highestKeys(level);
  if (!keys || keys.length === KEY_SAMPLE_SIZE) return keys ?? [];
  const [first] = keys;
  const lower = level.expired
    .filter(
      ({ state, to, jumped }) =>
        state === "detached" && (first === undefined ? jumped : to <= first),
    )
    .flatMap(({ name }) => level.ask(highestKeysIn([name], level.key)) ?? []);
  return [...lower, ...keys].sort(compareKeys).slice(-KEY_SAMPLE_SIZE);
}

// Detached partitions count too, or a loosened limit would find none to bring back.
export function rangesCounted({ ranges, expired }: RangeLevel): (KeyRange & { oid: number })[] {
  return [...ranges, ...expired.filter(({ state }) => state === "detached")];
}

/** Where the oldest of so many ranges begins, counted back from the one that has `present`. */
export function countCutoff(
  ranges: readonly KeyRange[],
  count: number,
  present: bigint,
): bigint | undefined {
  const oldest = ascending(ranges)
    .filter(({ from }) => from <= present)
    .at(-count);
  return oldest && isFiniteKey(oldest.from) ? oldest.from : undefined;
}

/** The narrowest ranges of a column, over all levels, that `maxSize` counts. */
export function rangesSized(top: Level, column: string): (KeyRange & { oid: number })[] {
  const levels = allLevels(top)
    .filter(isRangeLevel)
    .filter(({ key }) => key.column === column);
  const divided = new Set(levels.flatMap(({ path }) => path.map(({ via }) => via.oid)));
  return levels.flatMap(rangesCounted).filter(({ oid }) => !divided.has(oid));
}

export function bytesOf({ ask }: Tree, tables: readonly { oid: number }[]): number {
  return tables.reduce((sum, { oid }) => sum + (ask(totalBytes(oid)) ?? 0), 0);
}

const sizeCutoffs = new WeakMap<Level, Map<number, bigint | undefined>>();

/** Counted from the newest keys down, over all levels: the first range that does not fit expires. */
function sizeCutoff(top: Level, column: string, maxBytes: number): bigint | undefined {
  const known = sizeCutoffs.get(top) ?? new Map<number, bigint | undefined>();
  sizeCutoffs.set(top, known);
  if (known.has(maxBytes)) return known.get(maxBytes);
  const groups = [...groupBy(rangesSized(top, column), ({ to }) => to)].sort(([a], [b]) =>
    compareKeys(b, a),
  );
  const sizes = groups.map(([, group]) => bytesOf(top, group));
  let left = maxBytes;
  const [cutoff] = groups[sizes.findIndex((bytes) => (left -= bytes) < 0)] ?? [];
  known.set(maxBytes, cutoff);
  return cutoff;
}
