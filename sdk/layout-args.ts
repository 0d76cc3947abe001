import type { Input } from "@pulumi/pulumi";

export type LayoutArgs = TimeLayoutArgs | IntegerLayoutArgs;

/** Ranges of a `date`, `timestamp` or `timestamptz` column, made ahead by the server's clock. */
export interface TimeLayoutArgs {
  type: Input<"time">;
  column: Input<string>;
  /**
   * A duration from `"1 second"` up, or `yearly`, `quarterly`, `monthly`, `weekly`, `daily`,
   * `hourly`, `half-hour` or `quarter-hour`.
   */
  interval: Input<string>;
  /** How far beyond the current partition to reach: a count, or a duration. Default: 4. */
  premake?: Input<number | string>;
  /** The earliest time to cover, such as `"2026-01-01"`. Default: the first partition, or now. */
  start?: Input<string>;
  /** The IANA zone whose midnights bound the partitions. Default: `"UTC"`. */
  timeZone?: Input<string>;
}

/** Ranges of a `smallint`, `integer` or `bigint` column, made ahead of its highest value. */
export interface IntegerLayoutArgs {
  type: Input<"integer">;
  column: Input<string>;
  /** Keys to a partition. Use a string beyond 2^53. */
  interval: Input<number | string>;
  /** How many partitions to keep beyond the current one. Default: 4. */
  premake?: Input<number>;
  /** The lowest key to cover. Default: the first partition's, or 0. */
  start?: Input<number | string>;
}
