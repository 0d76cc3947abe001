import type { Input } from "@pulumi/pulumi";

export type LayoutArgs =
  TimeLayoutArgs | IntegerLayoutArgs | ListLayoutArgs | HashLayoutArgs | RangeLayoutArgs;

/** Ranges of a `date`, `timestamp` or `timestamptz` column, made ahead by the server's clock. */
export interface TimeLayoutArgs {
  /** The kind of layout: `"time"`, `"integer"`, `"list"`, `"hash"` or `"range"`. */
  type: Input<"time">;
  /** The partition key. */
  column?: Input<string>;
  /** SQL in place of `column`, such as `"(at::date)"`. */
  expression?: Input<string>;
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
  /** A time that a bound falls on, such as a Sunday or the start of a fiscal year. */
  origin?: Input<string>;
  /** How a column of another type holds the time. */
  encoding?: Input<EncodingArgs>;
  /** Lets the interval follow the write rate. `interval` is then where it starts. */
  targetSize?: Input<TargetSizeArgs>;
  /** How each of these partitions is divided in turn, to three levels in all. */
  subpartitionBy?: Input<LayoutArgs>;
}

export type EncodingArgs =
  | "epoch-seconds"
  | "epoch-milliseconds"
  | "epoch-microseconds"
  | "epoch-nanoseconds"
  | "uuidv7"
  | "ulid"
  | "yyyymmdd"
  | "yyyymm"
  /** Milliseconds since `epoch`, above `shift` other bits. Default `shift`: 22. */
  | { snowflake: Input<{ epoch: Input<string>; shift?: Input<number> }> }
  /** Two SQL functions with their schema: from a time to the lowest key of it, and back. */
  | { encode: Input<string>; decode: Input<string> };

export interface TargetSizeArgs {
  /** Of one partition with its indexes, such as `"10 GB"`. */
  size: Input<string>;
  /** The narrowest that a partition may get. */
  minInterval: Input<string>;
  /** The widest that a partition may get. */
  maxInterval: Input<string>;
}

/** Ranges of a `smallint`, `integer`, `bigint` or `numeric` column, made ahead of its highest value. */
export interface IntegerLayoutArgs {
  /** The kind of layout: `"time"`, `"integer"`, `"list"`, `"hash"` or `"range"`. */
  type: Input<"integer">;
  /** The partition key. */
  column?: Input<string>;
  /** SQL in place of `column`. */
  expression?: Input<string>;
  /** A key that a bound falls on. Default: 0. */
  origin?: Input<number | string>;
  /** Keys to a partition. Use a string beyond 2^53. With 1, the table may be partitioned by list. */
  interval: Input<number | string>;
  /** How many partitions to keep beyond the current one. Default: 4. */
  premake?: Input<number>;
  /** The lowest key to cover. Default: the first partition's, or 0. */
  start?: Input<number | string>;
  /** How each of these partitions is divided in turn, to three levels in all. */
  subpartitionBy?: Input<LayoutArgs>;
}

/** Written as PostgreSQL reads a value of the key's type. */
export type KeyValue = string | number | boolean;

export interface ListLayoutArgs {
  /** The kind of layout: `"time"`, `"integer"`, `"list"`, `"hash"` or `"range"`. */
  type: Input<"list">;
  /** The partition key. */
  column: Input<string>;
  /** The values of each partition, by its name: `{ eu: ["de", "fr"] }`. */
  partitions?: Input<Record<string, Input<Input<KeyValue | null>[]>>>;
  /** Gives each value that turns up in the default partition one of its own, up to `max` of them. */
  auto?: Input<{
    /** How many such partitions there may be. */
    max: Input<number>;
  }>;
  /** How each of these partitions is divided in turn, to three levels in all. */
  subpartitionBy?: Input<LayoutArgs>;
}

export interface HashLayoutArgs {
  /** The kind of layout: `"time"`, `"integer"`, `"list"`, `"hash"` or `"range"`. */
  type: Input<"hash">;
  /** The columns of the partition key. */
  columns: Input<Input<string>[]>;
  /** How many partitions. */
  modulus: Input<number>;
  /** How each of these partitions is divided in turn, to three levels in all. */
  subpartitionBy?: Input<LayoutArgs>;
}

/** Declared ranges of columns of any type. */
export interface RangeLayoutArgs {
  /** The kind of layout: `"time"`, `"integer"`, `"list"`, `"hash"` or `"range"`. */
  type: Input<"range">;
  /** The columns of the partition key. */
  columns: Input<Input<string>[]>;
  /** For ranges, a list of them. */
  partitions: Input<Input<RangePartitionArgs>[]>;
  /** How each of these partitions is divided in turn, to three levels in all. */
  subpartitionBy?: Input<LayoutArgs>;
}

export interface RangePartitionArgs {
  /** Ends the partition's name. */
  name: Input<string>;
  /** A value for each column. `"MINVALUE"` and `"MAXVALUE"` leave an end open. */
  from: Input<KeyValue | Input<KeyValue>[]>;
  /** The first key beyond the partition. */
  to: Input<KeyValue | Input<KeyValue>[]>;
}
