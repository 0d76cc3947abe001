import { z } from "zod";
import { PgPartitionError } from "../error";
import { parseMoment } from "../keys/calendar";
import type { Encoding } from "../keys/key-type";
import { count, formatBytes } from "../report/format";
import type { QualifiedName } from "../sql/quote";
import { type Duration, formatDuration, parseDuration, roughMilliseconds } from "./duration";
import {
  duration,
  milliseconds,
  name,
  parseInteger,
  readWith,
  strictObject,
  text,
  textOrNumber,
  wholeNumber,
} from "./fields";
import { InvalidArguments, parseArgs } from "./parse-args";
import { size } from "./size";
import { tableNameFields, type Timeouts } from "./table-spec";

export type Keep =
  | { readonly type: "time"; readonly duration: Duration }
  | { readonly type: "integer"; readonly distance: string };

/** Each end is a result of `parseMoment` or of `parseInteger`. An absent one is open. */
export interface Hold {
  readonly from?: string;
  readonly to?: string;
  readonly reason?: string;
}

/** A policy as declared. The catalog stores this as JSON, so a change to it needs a migration. */
export interface Policy extends Partial<Timeouts> {
  readonly keep?: Keep;
  readonly keepPartitions?: number;
  readonly maxBytes?: number;
  readonly holds: readonly Hold[];
  /** By the name of a list partition. */
  readonly overrides: Readonly<Record<string, Keep>>;
  readonly action: "drop" | "detach";
  readonly grace: Duration;
  readonly undoWindow: Duration;
}

export interface PolicySpec {
  readonly table: QualifiedName;
  readonly policy: Policy;
  /** The levels that the program declares for the table, which may not have been applied yet. */
  readonly declared?: readonly DeclaredLevel[];
}

export interface DeclaredLevel {
  readonly type: string;
  readonly column?: string;
  readonly encoding?: Encoding;
  /** The names of a list level's partitions. */
  readonly labels?: readonly string[];
}

function parseKeep(value: string | number): Keep {
  const keep: Keep = isIntegerText(String(value))
    ? { type: "integer", distance: parseInteger(value) }
    : { type: "time", duration: parseDuration(String(value)) };
  const size = keep.type === "time" ? roughMilliseconds(keep.duration) : Number(keep.distance);
  if (size <= 0) throw new PgPartitionError("invalid", "must be more than zero.");
  return keep;
}

const keep = textOrNumber.transform(readWith(parseKeep));

export const isIntegerText = (value: string): boolean => /^\s*-?[\d_]+\s*$/.test(value);

const holdEnd = textOrNumber
  .transform(
    readWith((value) =>
      isIntegerText(String(value)) ? parseInteger(value) : parseMoment(String(value)),
    ),
  )
  .optional();

const policySchema = strictObject({
  table: strictObject(tableNameFields),
  keep: keep.optional(),
  keepPartitions: wholeNumber(1).optional(),
  maxSize: size.optional(),
  holds: z.array(strictObject({ from: holdEnd, to: holdEnd, reason: text.optional() })).default([]),
  overrides: z
    .record(
      name,
      z.preprocess((given) => (given as { keep?: unknown } | null)?.keep ?? given, keep),
    )
    .default({}),
  action: z.enum(["drop", "detach"]),
  grace: duration.prefault("0 seconds"),
  undoWindow: duration.prefault("24 hours"),
  lockTimeout: milliseconds.optional(),
  retryTimeout: milliseconds.optional(),
});

export function parsePolicySpec(args: unknown): PolicySpec {
  const { table, lockTimeout, retryTimeout, maxSize, ...policy } = parseArgs(policySchema, args);
  if ((policy.keep ?? policy.keepPartitions ?? maxSize) === undefined) {
    const message = `is required, unless keepPartitions or maxSize is set. Add it, as in "90 days".`;
    throw new InvalidArguments([{ path: ["keep"], message }]);
  }
  return {
    table,
    policy: {
      ...policy,
      maxBytes: maxSize,
      lockTimeoutMs: lockTimeout,
      retryTimeoutMs: retryTimeout,
    },
  };
}

/** A bare number is a distance between integer keys, never a guess at days or seconds. */
export function assertKeepFitsKey(
  keep: Keep | undefined,
  kinds: readonly string[],
  path = ["keep"],
): void {
  const rolling = kinds.filter((kind) => kind === "time" || kind === "integer");
  if (keep ? rolling.includes(keep.type) : rolling.length > 0) return;
  const message =
    !keep || rolling.length === 0
      ? "the table has no level that is partitioned by time or integer, so nothing can expire. Add one with subpartitionBy, or remove the policy."
      : keep.type === "integer"
        ? `"${keep.distance}" has no unit, and the table is partitioned by time. Add one, as in "${keep.distance} days".`
        : `"${describeKeep(keep)}" is a duration, but the table is partitioned by integer. Give a distance behind the highest key, as in 1000000.`;
  throw new InvalidArguments([{ path, message }]);
}

function describeKeep(keep: Keep): string {
  return keep.type === "time" ? formatDuration(keep.duration) : `the highest ${keep.distance} keys`;
}

export function describePolicy(policy: Policy): string {
  const { keep: age, keepPartitions, maxBytes, holds, overrides, action, grace } = policy;
  const limits = [
    age && describeKeep(age),
    keepPartitions && `at most ${count(keepPartitions, "partition")}`,
    maxBytes && `at most ${formatBytes(maxBytes)}`,
  ].filter(Boolean);
  const exceptions = [
    ...Object.entries(overrides)
      .map(([label, each]) => `${label}: ${describeKeep(each)}`)
      .sort(),
    ...(holds.length > 0 ? [count(holds.length, "hold")] : []),
  ];
  const delay = action === "drop" && roughMilliseconds(grace) > 0;
  return [
    `keep ${limits.join(", ")}`,
    exceptions.length > 0 ? ` (${exceptions.join(", ")})` : "",
    `, then ${action}`,
    delay ? ` after a grace of ${formatDuration(grace)}` : "",
  ].join("");
}
