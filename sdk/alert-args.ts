import type { Input } from "@pulumi/pulumi";

/** Thresholds for `pgpartition check`. */
export interface TableAlertArgs {
  /** Warn when partitions reach less far ahead. Default: half of what `premake` asks for. */
  minCoverage?: Input<string>;
  /** Warn when a default partition has more rows. Default: 0. */
  maxDefaultRows?: Input<number>;
  /** Warn when expiry is later than this. Default: the default of `maxRunAge`. */
  maxExpiryDelay?: Input<string>;
  /**
   * Warn when maintenance has not succeeded for this long; three times as long is critical.
   * Default: two periods of the schedule and a minute, or 25 hours without one.
   */
  maxRunAge?: Input<string>;
  /** How many failures in a row are critical. Default: 3. */
  maxFailures?: Input<number>;
}

export interface TaskAlertArgs {
  /** Warn when a run has been due for this long. Default: `"5 minutes"`. */
  maxDelay?: Input<string>;
  /** How long a run may take. Default: a minute more than its `timeout`, or `"1 hour"`. */
  maxDuration?: Input<string>;
  /** How many failures in a row are critical. Default: 3. */
  maxFailures?: Input<number>;
}
