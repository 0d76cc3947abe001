import { z } from "zod";
import { InvalidArguments, PgPartitionError, type Problem } from "../error";
import { parseMoment } from "../keys/calendar";
import { type Duration, formatDuration, parseDuration, roughMilliseconds } from "../keys/duration";
import type { Encoding } from "../keys/encoding";
import type { QualifiedName } from "../sql/quote";
import { archiveSchema, type ArchiveSpec } from "./archive-spec";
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
import { parseInterval } from "./interval";
import { parseArgs } from "./parse-args";
import { size } from "./size";
import { schemaName, tableNameSchema, type Timeouts } from "./table-spec";

export type Keep =
  | { readonly type: "time"; readonly duration: Duration }
  | { readonly type: "integer"; readonly distance: string };

/** Each end is a result of `parseMoment` or of `parseInteger`. An absent one is open. */
export interface Hold {
  readonly from?: string;
  readonly to?: string;
  readonly reason?: string;
}

/** Where a partition is stored: on a server, where `schema` is, or else by the other two. */
export interface Destination {
  readonly tablespace?: string;
  readonly accessMethod?: string;
  readonly server?: string;
  readonly schema?: string;
}

export interface Tier extends Destination {
  readonly after: Keep;
  /** How wide partitions are merged. */
  readonly interval?: Keep;
  readonly minMax?: readonly string[];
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
  readonly archive?: ArchiveSpec;
  /** Youngest first. */
  readonly tiers: readonly Tier[];
}

export interface PolicySpec {
  readonly table: QualifiedName;
  readonly policy: Policy;
  /** The levels that the program declares for the table, which may not have been applied yet. */
  readonly declared?: readonly DeclaredLevel[];
  /** The rollups that the program declares for the table. */
  readonly rollups?: readonly AwaitedRollup[];
}

/** As much of a rollup's spec as a policy waits for. The catalog stores this as JSON. */
export interface AwaitedRollup {
  readonly into: QualifiedName;
  readonly aggregates: readonly { readonly name: string }[];
}

export interface DeclaredLevel<Given = Encoding> {
  readonly type: string;
  readonly column?: string;
  readonly encoding?: Given;
  /** The names of a list level's partitions. */
  readonly labels?: readonly string[];
}

/** In milliseconds, or in keys. For comparing only. */
export function lengthOf(keep: Keep): number {
  return keep.type === "time" ? roughMilliseconds(keep.duration) : Number(keep.distance);
}

function parseKeep(value: string | number): Keep {
  const keep: Keep = isIntegerText(String(value))
    ? { type: "integer", distance: parseInteger(value) }
    : { type: "time", duration: parseDuration(String(value)) };
  if (lengthOf(keep) <= 0) throw new PgPartitionError("invalid", "must be more than zero.");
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

function parseWidth(value: string | number): Keep {
  return isIntegerText(String(value))
    ? parseKeep(value)
    : { type: "time", duration: parseInterval(String(value)) };
}

const tier = strictObject({
  after: keep,
  tablespace: name.optional(),
  accessMethod: name.optional(),
  interval: textOrNumber.transform(readWith(parseWidth)).optional(),
  minMax: z.array(name).min(1, "is empty. Name a column, or remove it.").optional(),
  server: name.optional(),
  schema: schemaName.optional(),
})
  .refine(
    ({ tablespace, accessMethod, interval, minMax, server }) =>
      (tablespace ?? accessMethod ?? interval ?? minMax ?? server) !== undefined,
    "does nothing. Give it a tablespace, an accessMethod, an interval, minMax or a server.",
  )
  .refine(
    ({ tablespace, accessMethod, server }) =>
      server === undefined || (tablespace ?? accessMethod) === undefined,
    "has a server, so it can have no tablespace or accessMethod. Give one of them.",
  )
  .refine(
    ({ schema, server }) => schema === undefined || server !== undefined,
    "has a schema, which is for a server. Remove it.",
  );

export const policySchema = strictObject({
  table: tableNameSchema,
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
  archive: archiveSchema.optional(),
  tiers: z.array(tier).default([]),
  lockTimeout: milliseconds.optional(),
  retryTimeout: milliseconds.optional(),
});

export function parsePolicySpec(args: unknown): PolicySpec {
  const { table, lockTimeout, retryTimeout, maxSize, ...policy } = parseArgs(policySchema, args);
  const problems = problemsOf({ ...policy, maxBytes: maxSize });
  if (problems.length > 0) throw new InvalidArguments(problems);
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

function problemsOf({
  keep: age,
  keepPartitions,
  maxBytes,
  overrides,
  action,
  archive,
  tiers,
}: Policy): Problem[] {
  const longest = age && Math.max(...[age, ...Object.values(overrides)].map(lengthOf));
  const checks: [boolean, PropertyKey[], string][] = [
    [
      (age ?? keepPartitions ?? maxBytes ?? tiers[0]) === undefined,
      ["keep"],
      `is required, unless keepPartitions, maxSize or tiers is set. Add it, as in "90 days".`,
    ],
    [
      archive?.schema !== undefined && action === "drop",
      ["archive"],
      `a schema is for tables that are kept. Set action to "detach", or give a url.`,
    ],
    [
      archive?.url !== undefined && action === "detach",
      ["archive"],
      `an export is made before a drop. Set action to "drop", or give a schema.`,
    ],
    ...tiers.flatMap(({ after }, at): [boolean, PropertyKey[], string][] => {
      const earlier = tiers[at - 1];
      return [
        [
          earlier !== undefined && lengthOf(earlier.after) >= lengthOf(after),
          ["tiers", at, "after"],
          "must be later than that of the tier before it.",
        ],
        [
          earlier?.server !== undefined,
          ["tiers", at],
          "comes after a tier on a server, from which nothing moves on. Put the server last.",
        ],
        [
          age?.type === after.type && lengthOf(after) >= (longest ?? Infinity),
          ["tiers", at, "after"],
          "is never reached, as partitions expire first. Make it less than keep.",
        ],
      ];
    }),
  ];
  return checks.filter(([wrong]) => wrong).map(([, path, message]) => ({ path, message }));
}

/** A bare number is a distance between integer keys, never a guess at days or seconds. */
export function assertKeepFitsKey(
  keep: Keep | undefined,
  kinds: readonly string[],
  path: PropertyKey[] = ["keep"],
): void {
  const rolling = kinds.filter((kind) => kind === "time" || kind === "integer");
  if (keep ? rolling.includes(keep.type) : rolling.length > 0) return;
  const message =
    !keep || rolling.length === 0
      ? "the table has no level that is partitioned by time or integer, so nothing can expire. Add one with subpartitionBy, or remove the policy."
      : keep.type === "integer"
        ? `"${keep.distance}" has no unit, and the table is partitioned by time. Add one, as in "${keep.distance} days".`
        : `"${formatDuration(keep.duration)}" is a duration, but the table is partitioned by integer. Give a distance behind the highest key, as in 1000000.`;
  throw new InvalidArguments([{ path, message }]);
}
