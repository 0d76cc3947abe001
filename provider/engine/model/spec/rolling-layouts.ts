import { z } from "zod";
import { PgPartitionError } from "../error";
import { canonicalTimeZone, parseMoment } from "../keys/calendar";
import { type Duration, parseDuration } from "../keys/duration";
import { encodingSchema } from "./encoding-spec";
import { integer, name, readWith, text, textOrNumber } from "./fields";
import { interval } from "./interval";
import { MAX_NEW_PARTITIONS } from "./limits";
import { targetSizeSchema } from "./target-size";

// The layouts whose partitions maintenance goes on making.

const DEFAULT_PREMAKE = 4;

function parseCount(count: number): number {
  if (!Number.isInteger(count) || count < 0) {
    throw new PgPartitionError("invalid", "must be a whole number of partitions, 0 or more.");
  }
  if (count >= MAX_NEW_PARTITIONS) {
    throw new PgPartitionError(
      "invalid",
      `passes the limit of 10,000 new partitions in one plan. Lower it, or widen the interval.`,
    );
  }
  return count;
}

function parseLookAhead(value: string | number): number | Duration {
  return typeof value === "number" ? parseCount(value) : parseDuration(value);
}

const moment = z
  .string({ error: `must be a string such as "2026-01-31".` })
  .transform(readWith(parseMoment));

/** Beside an expression, `column` becomes the same text. */
const keyFields = {
  column: name.default(""),
  expression: text.trim().min(1, "is empty. Give SQL, or leave it out.").optional(),
};

export function checkKeyFields(
  { column, expression }: { column: string; expression?: string },
  context: z.RefinementCtx,
): void {
  if ((column === "") !== (expression === undefined)) return;
  const message =
    column === ""
      ? "is required. Add it, or an expression."
      : "cannot stand beside an expression. Remove one of them.";
  context.addIssue({ code: "custom", path: ["column"], message });
}

export const timeFields = {
  type: z.literal("time"),
  ...keyFields,
  interval,
  premake: textOrNumber.transform(readWith(parseLookAhead)).default(DEFAULT_PREMAKE),
  start: moment.optional(),
  origin: moment.optional(),
  timeZone: z.string().transform(readWith(canonicalTimeZone)).default("UTC"),
  encoding: encodingSchema.optional(),
  targetSize: targetSizeSchema.optional(),
};

export const integerFields = {
  type: z.literal("integer"),
  ...keyFields,
  interval: integer.refine((value) => BigInt(value) > 0n, "must be 1 or more."),
  premake: z.number().transform(readWith(parseCount)).default(DEFAULT_PREMAKE),
  start: integer.optional(),
  origin: integer.optional(),
};
