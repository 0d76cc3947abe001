import { z } from "zod";
import { PgPartitionError } from "../error";
import type { QualifiedName } from "../sql/quote";
import { type Duration, formatDuration, parseDuration, roughMilliseconds } from "./duration";
import {
  duration,
  milliseconds,
  parseInteger,
  readWith,
  strictObject,
  textOrNumber,
} from "./fields";
import type { Layout } from "./layout-spec";
import { InvalidArguments, parseArgs } from "./parse-args";
import { tableNameFields, type Timeouts } from "./table-spec";

export type Keep =
  | { readonly type: "time"; readonly duration: Duration }
  | { readonly type: "integer"; readonly distance: string };

/** A policy as declared. The catalog stores this as JSON, so a change to it needs a migration. */
export interface Policy extends Partial<Timeouts> {
  readonly keep: Keep;
  readonly action: "drop" | "detach";
  readonly grace: Duration;
  readonly undoWindow: Duration;
}

export interface PolicySpec {
  readonly table: QualifiedName;
  readonly policy: Policy;
}

function parseKeep(value: string | number): Keep {
  const keep: Keep = /^\s*-?[\d_]+\s*$/.test(String(value))
    ? { type: "integer", distance: parseInteger(value) }
    : { type: "time", duration: parseDuration(String(value)) };
  const size = keep.type === "time" ? roughMilliseconds(keep.duration) : Number(keep.distance);
  if (size <= 0) throw new PgPartitionError("invalid", "must be more than zero.");
  return keep;
}

const policySchema = strictObject({
  table: strictObject(tableNameFields),
  keep: textOrNumber.transform(readWith(parseKeep)),
  action: z.enum(["drop", "detach"]),
  grace: duration.prefault("0 seconds"),
  undoWindow: duration.prefault("24 hours"),
  lockTimeout: milliseconds.optional(),
  retryTimeout: milliseconds.optional(),
});

export function parsePolicySpec(args: unknown): PolicySpec {
  const { table, lockTimeout, retryTimeout, ...policy } = parseArgs(policySchema, args);
  return { table, policy: { ...policy, lockTimeoutMs: lockTimeout, retryTimeoutMs: retryTimeout } };
}

/** A bare number is a distance between integer keys, never a guess at days or seconds. */
export function assertKeepFitsKey(keep: Keep, keyKind: Layout["type"]): void {
  if (keep.type === keyKind) return;
  const message =
    keep.type === "integer"
      ? `"${keep.distance}" has no unit, and the table is partitioned by time. Add one, as in "${keep.distance} days".`
      : `"${describeKeep(keep)}" is a duration, but the table is partitioned by integer. Give a distance behind the highest key, as in 1000000.`;
  throw new InvalidArguments([{ path: ["keep"], message }]);
}

function describeKeep(keep: Keep): string {
  return keep.type === "time" ? formatDuration(keep.duration) : `the highest ${keep.distance} keys`;
}

export function describePolicy({ keep, action, grace }: Policy): string {
  const delay = action === "drop" && roughMilliseconds(grace) > 0;
  return `keep ${describeKeep(keep)}, then ${action}${delay ? ` after a grace of ${formatDuration(grace)}` : ""}`;
}
