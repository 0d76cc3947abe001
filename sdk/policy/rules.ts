import {
  aheadMs,
  expires,
  graceMs,
  millisecondsOf,
  retainedMs,
  rolls,
  settledPartitions,
} from "../../provider/engine/operations/figures";
import { formatMilliseconds } from "../../provider/engine/operations/text";
import { type Declared, isOurs, layoutOf, limitsOf, matches, type Pair, tableOf } from "./declared";
import type { PolicyRules } from "./settings";

/** Each check returns what is wrong, if anything. */
export interface Rule<Settings> {
  readonly description: string;
  /** JSON Schema for its own settings. */
  readonly properties?: Record<string, object>;
  /** Runs before the resource is changed. */
  onResource?(resource: Declared, settings: Settings): string | undefined;
  /** Runs once the whole program has. */
  onPair?(pair: Pair, settings: Settings, all: readonly Declared[]): string | undefined;
}

const TEXT = { type: "string" };

const rolling = (table: Declared | undefined): boolean => {
  const layout = layoutOf(table);
  return layout !== undefined && rolls(layout);
};

const inWords = (milliseconds: number): string =>
  Number.isFinite(milliseconds) ? formatMilliseconds(Math.round(milliseconds)) : "ever";

function outOfRange(
  { table, policy }: Pair,
  { ranges = [] }: NonNullable<PolicyRules["retention-range"]>,
): string | undefined {
  const limits = limitsOf(policy);
  const kept = limits && retainedMs(limits, layoutOf(table));
  const name = policy && tableOf(policy);
  const { min, max } = ranges.find((range) => matches(range.table ?? "*", name ?? "")) ?? {};
  if (kept && min !== undefined && kept.least < millisecondsOf(min)) {
    return limits.maxBytes === undefined
      ? `may keep its rows for only ${inWords(kept.least)}. The least is ${min}: raise keep or keepPartitions, in overrides too.`
      : `has a maxSize, which can expire rows of any age. They must stay for ${min}: remove maxSize.`;
  }
  return kept && max !== undefined && kept.most > millisecondsOf(max)
    ? `keeps rows for ${inWords(kept.most)}. The most is ${max}: set a shorter keep, in overrides too.`
    : undefined;
}

export const RULES: { [Name in keyof PolicyRules]-?: Rule<NonNullable<PolicyRules[Name]>> } = {
  "retention-required": {
    description: "A table that grows by time or by key has a retention policy.",
    onPair({ table, policy }) {
      const limits = limitsOf(policy);
      return rolling(table) && (!policy || (limits && !expires(limits)))
        ? "grows without limit. Add a RetentionPolicy with keep."
        : undefined;
    },
  },
  "retention-range": {
    description: "Rows are kept neither too briefly nor too long.",
    properties: {
      ranges: {
        type: "array",
        items: {
          type: "object",
          additionalProperties: false,
          properties: { table: TEXT, min: TEXT, max: TEXT },
        },
      },
    },
    // A count of partitions means a time only with the table's interval. Any other limit can be stopped before it is applied.
    onResource: (policy, settings) =>
      isOurs(policy, "RetentionPolicy") &&
      policy.props.keepPartitions === undefined &&
      policy.props.keep !== undefined
        ? outOfRange({ policy }, settings)
        : undefined,
    onPair: (pair, settings) =>
      pair.policy &&
      (pair.policy.props.keepPartitions !== undefined || pair.policy.props.keep === undefined)
        ? outOfRange(pair, settings)
        : undefined,
  },
  "safe-drop": {
    description: "Nothing is dropped without an archive or a grace period.",
    properties: { minGrace: TEXT },
    onResource(policy, { minGrace = "1 ms" }) {
      const limits =
        isOurs(policy, "RetentionPolicy") && !("archive" in policy.props)
          ? limitsOf(policy)
          : undefined;
      return limits?.action === "drop" &&
        expires(limits) &&
        graceMs(limits) < millisecondsOf(minGrace)
        ? `drops partitions with no way back. Add an archive, or a grace of ${minGrace} or more.`
        : undefined;
    },
  },
  "no-data-loss": {
    description: "No deployment may drop a table, a column or a list partition that holds data.",
    onResource(table) {
      if (!isOurs(table, "PartitionedTable")) return undefined;
      if (table.props.onDelete === "drop")
        return `has onDelete: "drop". Use "keep" or "drop-if-empty".`;
      return (table.props.allowDataLoss as unknown[] | undefined)?.length
        ? "has allowDataLoss. Remove it."
        : undefined;
    },
  },
  "coverage-ahead": {
    description: "Partitions reach far enough ahead to outlast an outage of maintenance.",
    properties: { min: TEXT },
    onResource(table, { min = "0 seconds" }) {
      const layout = isOurs(table, "PartitionedTable") ? layoutOf(table) : undefined;
      return layout && aheadMs(layout) < millisecondsOf(min)
        ? `has partitions for only ${inWords(aheadMs(layout))} ahead. Raise premake to ${min}.`
        : undefined;
    },
  },
  "partition-count": {
    description: "No table has so many partitions that planning and locking suffer.",
    properties: { max: { type: "integer", minimum: 1 } },
    onPair({ table, policy }, { max = Infinity }) {
      const layout = layoutOf(table);
      const amount = layout ? settledPartitions(layout, limitsOf(policy)) : 0;
      return amount > max
        ? `will have about ${amount} partitions. The most is ${max}: widen the interval, or keep less.`
        : undefined;
    },
  },
  "schedule-required": {
    description: "Maintenance is scheduled, so that partitions do not run out.",
    onPair: ({ table }, _, all) =>
      rolling(table) && !all.some((each) => isOurs(each, "MaintenanceSchedule"))
        ? "has nothing to maintain it. Add a MaintenanceSchedule."
        : undefined,
  },
  "verified-tls": {
    description: "Each connection verifies the server's certificate.",
    properties: { sslmodes: { type: "array", items: TEXT, minItems: 1 } },
    onResource({ props }, { sslmodes = [] }) {
      const { sslmode } = props.managedBy as { sslmode?: string };
      const wanted = `sslmode: "${sslmodes[0] ?? ""}"`;
      if (sslmode === undefined)
        return `has a connection whose sslmode is not known yet. Give it beside the URL, as in { url, ${wanted} }.`;
      return sslmodes.includes(sslmode)
        ? undefined
        : `connects with sslmode "${sslmode}". Set ${wanted}.`;
    },
  },
};
