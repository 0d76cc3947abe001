import { canBeShorter, extremesOf, sumOf } from "../../model/keys/compare-durations";
import {
  DAY_MS,
  type Duration,
  formatDuration,
  formatMilliseconds,
  roughMilliseconds,
} from "../../model/keys/duration";
import { isRolling, type Layout, levelsOf } from "../../model/spec/layout-spec";
import type { Keep, Policy } from "../../model/spec/policy-spec";

// How young a row may be when it goes, and how old while it stays, from arguments alone. Each gives
// what stands against a limit, with the remedy, or nothing if the limit is sure to be kept.

/** As much of a table's declarations as decides the age of its rows. */
export interface AgeInputs {
  readonly layout: Layout;
  /** Whether it may have partitions that this layout did not cut. */
  readonly hasHistory: boolean;
  readonly keepsOriginal: boolean;
  /** Those of its rollups. */
  readonly buckets: readonly Duration[];
}

const NO_AGE = "counts in keys, so the age of its rows depends on how fast those grow";

const keepsOf = ({ keep, overrides }: Policy): Keep[] => [
  ...(keep ? [keep] : []),
  ...Object.values(overrides),
];
const durationsIn = (keeps: readonly (Keep | undefined)[]): Duration[] =>
  keeps.flatMap((keep) => (keep?.type === "time" ? keep.duration : []));
const longestOf = (durations: readonly Duration[]): Duration[] =>
  durations.toSorted((one, other) => extremesOf(other).most - extremesOf(one).most).slice(0, 1);

export function whyRowsMayGoSooner(policy: Policy, min: Duration): string | undefined {
  const least = formatDuration(min);
  const must = `Rows must stay for ${least}`;
  if (policy.maxBytes !== undefined)
    return `has a maxSize, which can expire rows of any age. ${must}: remove maxSize.`;
  if (policy.keepPartitions !== undefined)
    return `has keepPartitions, which counts the partitions that the table has, however narrow they were made. ${must}: use keep in its place.`;
  const keeps = keepsOf(policy);
  if (keeps.some(({ type }) => type === "integer"))
    return `${NO_AGE}. ${must}: partition it by time, or name it in the rule's except.`;
  const short = durationsIn(keeps).find((keep) => canBeShorter(keep, min));
  return (
    short &&
    `may keep its rows for only ${formatMilliseconds(extremesOf(short).least)}. The least is ${least}: raise keep, in overrides too.`
  );
}

/** Without `table`, it judges what the policy alone shows. */
export function whyRowsMayStayLonger(
  policy: Policy | undefined,
  max: Duration,
  table?: AgeInputs,
): string | undefined {
  const most = `The most is ${formatDuration(max)}`;
  if (!policy) return `keeps rows for ever. ${most}: add a RetentionPolicy with keep.`;
  const { keep, action, holds, grace, undoWindow, tiers } = policy;
  if (!keep) return `has no keep, so a row may stay for ever. ${most}: add keep.`;
  if (keep.type === "integer")
    return `${NO_AGE}. ${most}: partition it by time, or name it in the rule's except.`;
  if (action === "detach")
    return `detaches its partitions, whose rows then stay for ever. ${most}: set action to "drop".`;
  if (holds.length > 0)
    return `has a hold, whose rows stay for ever. ${most}: remove it, or name the table in the rule's except while it lasts.`;
  if (table?.keepsOriginal)
    return `keeps its original, from which nothing expires. ${most}: remove keepOriginal.`;
  if (table?.hasHistory)
    return `may have partitions of any width from before its layout. ${most}: set reshapeHistory: true, or name it in the rule's except.`;

  const widths = [
    ...(table ? widthsOf(table.layout) : [sumOf([])]),
    ...durationsIn(tiers.map(({ interval }) => interval)),
  ];
  const ages = durationsIn(keepsOf(policy)).flatMap((age) =>
    widths.flatMap((width) => {
      const lag = longestOf(
        (table?.buckets ?? []).filter((bucket) => !endsOnBuckets(width, bucket, table?.layout)),
      );
      return [grace, undoWindow].map((wait) => sumOf([age, width, ...lag, wait]));
    }),
  );
  const [oldest] = longestOf(ages.filter((age) => canBeShorter(max, age)));
  return (
    oldest &&
    `may keep a row for ${formatMilliseconds(extremesOf(oldest).most)}${table ? "" : " or more"}, counting keep, the width of a partition, and the grace or undo window. ${most}: shorten one of them, in overrides too.`
  );
}

/** Those of the narrowest level that a policy measures: days leave their month one by one. */
function widthsOf(layout: Layout): Duration[] {
  const times = levelsOf(layout).filter((level) => level.type === "time");
  const level = times.findLast(({ column }) => column === times[0]?.column);
  return level ? [...(level.targetSize?.intervals ?? []), level.interval] : [sumOf([])];
}

/** If not, a partition waits for the rest of its rollup's bucket. */
export function endsOnBuckets(
  width: Duration,
  bucket: Duration,
  layout: Layout | undefined,
): boolean {
  if (levelsOf(layout).some((level) => isRolling(level) && level.origin !== undefined))
    return false;
  if (bucket.months > 0) return width.months > 0 && width.months % bucket.months === 0;
  const whole = width.months > 0 ? DAY_MS : roughMilliseconds(width);
  return whole % roughMilliseconds(bucket) === 0;
}
