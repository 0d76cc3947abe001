import { z } from "zod";
import { InvalidArguments, type Problem } from "../error";
import { type Duration, parseDuration } from "../keys/duration";
import { DEFAULT_NAME_PATTERN, parseNamePattern } from "../keys/partition-name";
import type { QualifiedName } from "../sql/quote";
import { type TableAlerts, tableAlertsSchema } from "./alert-spec";
import { convertSchema, type ConvertSpec, rewriteSchema, type RewriteSpec } from "./convert-spec";
import { distributionSchema, type DistributionSpec } from "./distribution-spec";
import {
  DEFAULT_LOCK_TIMEOUT_MS,
  DEFAULT_RETRY_TIMEOUT_MS,
  duration,
  milliseconds,
  name,
  readWith,
  span,
  strictObject,
  text,
} from "./fields";
import { type GrantSpec, grantsSchema } from "./grant-spec";
import { expressionProblems, layoutProblems } from "./layout-problems";
import { type Layout, layoutSchema, levelsOf } from "./layout-spec";
import { parseArgs } from "./parse-args";
import { shapeProblems } from "./shape-problems";
import { shapeFields, type ShapeSpec } from "./shape-spec";
import { compileTemplate, type Template, templateProblems, templateSchema } from "./template-spec";

export type OnDelete = "drop-if-empty" | "keep" | "drop";

export interface Timeouts {
  /** The lock budget: the longest that one step may keep a query waiting. */
  readonly lockTimeoutMs: number;
  /** How long a step goes on trying for its locks. */
  readonly retryTimeoutMs: number;
}

/** A table as declared. The catalog stores this as JSON, so a change to it needs a migration. */
export interface TableSpec extends Timeouts {
  readonly table: QualifiedName;
  /** Absent when the application's migrations own the shape. */
  readonly shape?: ShapeSpec;
  readonly layout: Layout;
  readonly distributeBy?: DistributionSpec;
  readonly defaultPartition: boolean;
  readonly partitionSchema?: string;
  readonly partitionName: string;
  readonly template: Template;
  readonly owner?: string;
  readonly grants: readonly GrantSpec[];
  readonly allowDataLoss: readonly string[];
  /** Absent for never. */
  readonly analyzeEveryMs?: number;
  readonly alerts: TableAlerts;
  readonly convert?: ConvertSpec;
  /** Absent when it is off, as in the specs that earlier releases stored. */
  readonly reshapeHistory?: true;
  readonly rewrite?: RewriteSpec;
  readonly onDelete: OnDelete;
  /** Absent for the default, as in the specs that earlier releases stored. */
  readonly undoWindow?: Duration;
}

const DEFAULT_UNDO_WINDOW = parseDuration("24 hours");

/** How long a table that has been replaced or removed is held before its drop. */
export function undoWindowOf(spec: TableSpec | undefined): Duration {
  return spec?.undoWindow ?? DEFAULT_UNDO_WINDOW;
}

export const schemaName = name.refine(
  (schema) => !/^(pg_.*|pgpartition|information_schema)$/s.test(schema),
  "is reserved. Choose another schema.",
);

const tableNameFields = { schema: schemaName.default("public"), name };

export const tableNameSchema = strictObject(tableNameFields);

export const tableSchema = strictObject({
  ...tableNameFields,
  ...shapeFields,
  partitionBy: layoutSchema,
  distributeBy: distributionSchema.optional(),
  defaultPartition: z.boolean().default(true),
  partitionSchema: schemaName.optional(),
  partitionName: text.transform(readWith(parseNamePattern)).default(DEFAULT_NAME_PATTERN),
  partitionTemplate: templateSchema,
  owner: name.optional(),
  grants: grantsSchema,
  allowDataLoss: z
    .array(z.string(), { error: `must list names, as in ["old_column"].` })
    .default([]),
  analyzeEvery: z
    .preprocess((given) => (given === "never" ? "0 seconds" : given), span)
    .prefault("1 day"),
  alerts: tableAlertsSchema,
  convert: convertSchema.optional(),
  reshapeHistory: z.boolean().default(false),
  rewrite: rewriteSchema.optional(),
  onDelete: z.enum(["drop-if-empty", "keep", "drop"]).optional(),
  undoWindow: duration.optional(),
  lockTimeout: milliseconds.default(DEFAULT_LOCK_TIMEOUT_MS),
  retryTimeout: milliseconds.default(DEFAULT_RETRY_TIMEOUT_MS),
});

/** Checks each argument by itself: all that can be done while some are still unknown. */
export function checkTableFields(args: unknown): void {
  parseArgs(tableSchema, args);
}

export async function parseTableSpec(args: unknown): Promise<TableSpec> {
  const parsed = parseArgs(tableSchema, args);
  const { columns, primaryKey, indexes, checks, foreignKeys } = parsed;
  const shape = columns && { columns, primaryKey, indexes, checks, foreignKeys };
  const problems: Problem[] = shape
    ? await shapeProblems(shape, parsed.partitionBy)
    : Object.entries({ primaryKey, indexes, checks, foreignKeys })
        .filter(([, entries]) => entries?.length)
        .map(([key]) => ({
          path: [key],
          message:
            "needs columns. Without them your migrations own the table's shape: add columns, or remove this.",
        }));
  problems.push(
    ...layoutProblems(parsed.partitionBy),
    ...(await expressionProblems(parsed.partitionBy)),
    ...(await templateProblems(parsed.partitionTemplate)),
  );
  if (
    parsed.reshapeHistory &&
    levelsOf(parsed.partitionBy).some((level) => level.type === "time" && level.targetSize)
  ) {
    problems.push({
      path: ["reshapeHistory"],
      message:
        "needs a fixed interval to cut the history by, and targetSize has none. Remove one of them.",
    });
  }
  if (
    !parsed.defaultPartition &&
    levelsOf(parsed.partitionBy).some((level) => level.type === "list" && level.auto)
  ) {
    problems.push({
      path: ["defaultPartition"],
      message: "is where auto finds new values, so it cannot be false. Remove one of them.",
    });
  }
  if (problems.length > 0) throw new InvalidArguments(problems);
  return {
    table: { schema: parsed.schema, name: parsed.name },
    shape,
    layout: parsed.partitionBy,
    distributeBy: parsed.distributeBy,
    defaultPartition: parsed.defaultPartition,
    partitionSchema: parsed.partitionSchema,
    partitionName: parsed.partitionName,
    template: compileTemplate(parsed.partitionTemplate),
    owner: parsed.owner,
    grants: parsed.grants,
    allowDataLoss: parsed.allowDataLoss,
    analyzeEveryMs: parsed.analyzeEvery > 0 ? parsed.analyzeEvery : undefined,
    alerts: parsed.alerts,
    convert: parsed.convert,
    reshapeHistory: parsed.reshapeHistory || undefined,
    rewrite: parsed.rewrite,
    onDelete: onDeleteOf(parsed),
    undoWindow: parsed.undoWindow,
    lockTimeoutMs: parsed.lockTimeout,
    retryTimeoutMs: parsed.retryTimeout,
  };
}

export function parseTableName(args: unknown): QualifiedName {
  return parseArgs(tableNameSchema, args);
}

/** For arguments that have been checked before. */
export function onDeleteOf({
  onDelete,
  columns,
}: {
  readonly onDelete?: unknown;
  readonly columns?: unknown;
}): OnDelete {
  return (onDelete ?? (columns ? "drop-if-empty" : "keep")) as OnDelete;
}

/** DDL on each shard of a distributed table takes longer than the usual budget. */
export const LEAST_DISTRIBUTED_LOCK_TIMEOUT_MS = 1000;
