import { instantOfMoment } from "../../model/keys/calendar";
import { extremesOf } from "../../model/keys/compare-durations";
import { type Duration, roughMilliseconds } from "../../model/keys/duration";
import {
  declaredPartitions,
  isRolling,
  type Layout,
  type RollingLayout,
} from "../../model/spec/layout-spec";
import { type Keep, lengthOf, type Policy, type Tier } from "../../model/spec/policy-spec";
import type { TableSpec } from "../../model/spec/table-spec";
import { keepUnder } from "../rules/expiry";
import { type AgeInputs, endsOnBuckets } from "./row-ages";

type Declared = Pick<TableSpec, "layout" | "defaultPartition"> & Pick<AgeInputs, "buckets">;

interface Above {
  /** The names of the list partitions, nearest first. */
  readonly labels: readonly string[];
  /** The nearest level of time or integers. */
  readonly range?: { readonly column: string; readonly width: number };
  /** Whether the policy measures one of them. */
  readonly isRetained: boolean;
}

/** The most partitions with rows of their own that a table settles at. With no retention, those that it starts with. */
export function settledPartitions(
  { layout, defaultPartition, buckets }: Declared,
  policy: Policy | undefined,
  nowMs: number,
): number {
  const count = (level: Layout | undefined, above: Above): number => {
    if (!level) return 1;
    const below = level.subpartitionBy;
    const spare = defaultPartition && level.type !== "hash" ? 1 : 0;
    if (!isRolling(level)) {
      const unnamed = spare + (level.type === "list" ? (level.auto?.max ?? 0) : 0);
      return declaredPartitions(level).reduce(
        (sum, { name }) =>
          sum +
          count(
            below,
            level.type === "list" ? { ...above, labels: [name, ...above.labels] } : above,
          ),
        unnamed * count(below, above),
      );
    }
    const { least, most } = widthOf(level);
    const isRetained =
      !above.isRetained && policy !== undefined && (policy.keep?.type ?? level.type) === level.type;
    const amount =
      above.range?.column === level.column
        ? Math.ceil(above.range.width / least) + (above.range.width % least === 0 ? 0 : 1)
        : behind(level, isRetained ? policy : undefined, above.labels, nowMs) +
          ahead(level) +
          (isRetained ? awaitingBuckets(level, buckets) : 0);
    const range = { column: level.column, width: most };
    return (
      amount * count(below, { ...above, range, isRetained: isRetained || above.isRetained }) + spare
    );
  };
  return count(layout, { labels: [], isRetained: false });
}

function widthOf(level: RollingLayout): { least: number; most: number } {
  if (level.type === "integer")
    return { least: Number(level.interval), most: Number(level.interval) };
  const widths = (level.targetSize?.intervals ?? [level.interval]).map(extremesOf);
  return {
    least: Math.min(...widths.map(({ least }) => least)),
    most: Math.max(...widths.map(({ most }) => most)),
  };
}

/** Over many partitions, long and short months even out. */
function usualWidth(level: RollingLayout): number {
  return level.type === "integer"
    ? Number(level.interval)
    : roughMilliseconds(level.targetSize?.intervals[0] ?? level.interval);
}

/** Partitions wait for the rest of their rollup's bucket. */
function awaitingBuckets(level: RollingLayout, buckets: readonly Duration[]): number {
  const late =
    level.type === "time"
      ? buckets.filter((bucket) => !endsOnBuckets(level.interval, bucket, level))
      : [];
  return Math.max(
    0,
    ...late.map((bucket) => Math.ceil(extremesOf(bucket).most / usualWidth(level))),
  );
}

function ahead(level: RollingLayout): number {
  const { premake } = level;
  return typeof premake === "number"
    ? premake
    : Math.ceil(extremesOf(premake).most / usualWidth(level));
}

/** The current partition, and those before it. */
function behind(
  level: RollingLayout,
  policy: Policy | undefined,
  labels: readonly string[],
  nowMs: number,
): number {
  const width = usualWidth(level);
  const keyOf = (end: string): number =>
    level.type === "integer" ? Number(end) : Number(instantOfMoment(end, level.timeZone) / 1000n);
  const keep = policy && keepUnder(policy, labels);
  const started =
    level.type === "time" && level.start !== undefined
      ? Math.max(0, nowMs - keyOf(level.start))
      : 0;
  if (!policy || (!keep && policy.keepPartitions === undefined))
    return Math.ceil(started / width) + 1;

  const held = policy.holds.map(({ from, to }) => {
    // An open end reaches the first partition, or the present.
    const [first, last] =
      level.type === "time"
        ? [nowMs - started, nowMs]
        : [Number(level.start ?? 0), Number(from ?? 0)];
    return Math.max(
      0,
      Math.ceil(
        ((to === undefined ? last : keyOf(to)) - (from === undefined ? first : keyOf(from))) /
          width,
      ) + 1,
    );
  });
  const kept = Math.min(
    keep ? partitionsWithin(spanOf(keep), width, policy.tiers) : Infinity,
    policy.keepPartitions ?? Infinity,
  );
  return held.reduce((sum, each) => sum + each, kept);
}

const spanOf = (keep: Keep): number =>
  keep.type === "time" ? extremesOf(keep.duration).most : lengthOf(keep);

/** A tier merges partitions once all of the wider one has reached its age. */
function partitionsWithin(age: number, firstWidth: number, tiers: readonly Tier[]): number {
  let [amount, reached, width] = [1, 0, firstWidth];
  for (const { after, interval } of tiers) {
    if (!interval || lengthOf(interval) <= width) continue;
    const end = Math.min(age, spanOf(after) + spanOf(interval));
    amount += Math.ceil(Math.max(0, end - reached) / width);
    [reached, width] = [Math.max(reached, end), lengthOf(interval)];
  }
  return amount + Math.ceil((age - reached) / width);
}
