import {
  aheadMs,
  expires,
  millisecondsOf,
  settledPartitions,
} from "../../provider/engine/operations/figures";
import { canBeShorter, parseDuration } from "../../provider/engine/operations/judge-retention";
import { formatMilliseconds } from "../../provider/engine/operations/text";
import {
  bucketsOf,
  type Declared,
  isOurs,
  isRollingTable,
  layoutOf,
  mayShareDatabase,
  policyOf,
  policyOfTable,
  unlessUnknown,
} from "./declared";
import { policyOutOfRange, tableOutOfRange, widthUnknown } from "./retention-range";
import type { PolicyRules } from "./settings";

/** Each check returns what is wrong, if anything. */
export interface Rule<Settings> {
  readonly description: string;
  /** JSON Schema for its own settings. */
  readonly properties?: Record<string, object>;
  /** Runs before the resource is changed. */
  onResource?(resource: Declared, settings: Settings): string | undefined;
  /** Runs once the whole program has. */
  onStack?(resource: Declared, settings: Settings, all: readonly Declared[]): string | undefined;
}

const TEXT = { type: "string" };

export const RULES: { [Name in keyof PolicyRules]-?: Rule<NonNullable<PolicyRules[Name]>> } = {
  "retention-required": {
    description: "A table that grows by time or by key has a retention policy.",
    onStack(table, _, all) {
      if (!isRollingTable(table)) return undefined;
      const policy = policyOfTable(table, all, "holds");
      if (!policy || !expires(policy))
        return "grows without limit. Add a RetentionPolicy with keep.";
      return policy.holds.some(({ to }) => to === undefined)
        ? "grows without limit, since a hold has no end. Give it a `to`."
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
    onResource: (resource, settings) =>
      isOurs(resource, "RetentionPolicy") ? policyOutOfRange(resource, settings) : undefined,
    onStack(resource, settings, all) {
      if (isOurs(resource, "RetentionPolicy")) return widthUnknown(resource, settings, all);
      return isOurs(resource, "PartitionedTable")
        ? tableOutOfRange(resource, settings, all)
        : undefined;
    },
  },
  "safe-drop": {
    description: "Nothing is dropped without an archive or a grace period.",
    properties: { minGrace: TEXT },
    onResource(policy, { minGrace = "1 ms" }) {
      if (!isOurs(policy, "RetentionPolicy")) return undefined;
      const limits = policyOf(policy, "archive");
      return limits.action === "drop" &&
        (expires(limits) || Object.keys(limits.overrides).length > 0) &&
        !limits.archive &&
        canBeShorter(policyOf(policy, "grace").grace, parseDuration(minGrace))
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
        ? `has partitions for only ${formatMilliseconds(Math.round(aheadMs(layout)))} ahead. Raise premake to ${min}.`
        : undefined;
    },
  },
  "partition-count": {
    description: "No table has so many partitions that planning and locking suffer.",
    properties: { max: { type: "integer", minimum: 1 } },
    onStack(table, { max = Infinity }, all) {
      if (!isOurs(table, "PartitionedTable")) return undefined;
      const declared = {
        layout: layoutOf(table),
        defaultPartition: table.props.defaultPartition !== false,
        buckets: bucketsOf(table, all),
      };
      const amount = settledPartitions(
        declared,
        policyOfTable(table, all, "holds", "tiers"),
        Date.now(),
      );
      return amount > max
        ? `will have about ${amount} partitions. The most is ${max}: widen the interval, or keep less.`
        : undefined;
    },
  },
  "schedule-required": {
    description: "Maintenance is scheduled, so that partitions do not run out.",
    onStack: (table, _, all) =>
      isRollingTable(table) &&
      !all.some((each) => isOurs(each, "MaintenanceSchedule") && mayShareDatabase(each, table))
        ? "has nothing to maintain it. Add a MaintenanceSchedule."
        : undefined,
  },
  "verified-tls": {
    description: "Each connection verifies the server's certificate.",
    properties: { sslmodes: { type: "array", items: TEXT, minItems: 1 } },
    onResource({ props }, { sslmodes = [] }) {
      const sslmode = unlessUnknown(
        () => (props.managedBy as { sslmode?: string }).sslmode,
        undefined,
      );
      const wanted = `sslmode: "${sslmodes[0] ?? ""}"`;
      if (sslmode === undefined)
        return `has a connection whose sslmode is not known yet. Give it beside the URL, as in { url, ${wanted} }.`;
      return sslmodes.includes(sslmode)
        ? undefined
        : `connects with sslmode "${sslmode}". Set ${wanted}.`;
    },
  },
};
