export type Enforcement = "mandatory" | "advisory" | "disabled";

export interface RuleSettings {
  enforcementLevel?: Enforcement;
  /** Patterns of the tables that the rule leaves alone, such as `"public.tmp_*"`. */
  except?: string[];
}

export interface RetentionRange {
  /** A pattern such as `"audit.*"`. One with no dot matches the name in any schema. Default: all. */
  table?: string;
  /** A duration. */
  min?: string;
  max?: string;
}

/** Each rule by its name, as `--policy-pack-config` also has them. */
export interface PolicyRules {
  /** Each table with a time or integer level has a `RetentionPolicy` that limits it. */
  "retention-required"?: RuleSettings;
  /** The first of `ranges` that matches a table sets its shortest and longest retention. */
  "retention-range"?: RuleSettings & { ranges?: RetentionRange[] };
  /** A policy that drops has an archive, or a grace of at least `minGrace`. */
  "safe-drop"?: RuleSettings & { minGrace?: string };
  /** No table has `onDelete: "drop"` or `allowDataLoss`. */
  "no-data-loss"?: RuleSettings;
  /** The partitions of a time level reach at least `min` ahead. */
  "coverage-ahead"?: RuleSettings & { min?: string };
  /** No table settles at more than `max` partitions. */
  "partition-count"?: RuleSettings & { max?: number };
  /** A stack with a time or integer level has a `MaintenanceSchedule`. */
  "schedule-required"?: RuleSettings;
  /** Each connection has one of these `sslmodes`. */
  "verified-tls"?: RuleSettings & { sslmodes?: string[] };
}

export interface PartitionPolicyPackArgs {
  preset: "development" | "production";
  /** Changes to the preset. */
  rules?: PolicyRules;
  /** Default: `"pgpartition"`. */
  name?: string;
}
