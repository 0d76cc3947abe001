import { z } from "zod";
import { PgPartitionError } from "../error";
import { MINUTE_MS, parseDuration, roughMilliseconds } from "../keys/duration";
import { didYouMean } from "../near-match";
import { MAX_IDENTIFIER_BYTES } from "../sql/quote";

/** An object that refuses keys it does not know, and suggests the one that was meant. */
export function strictObject<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodObject<Shape, z.core.$strict> {
  const known = Object.keys(shape);
  const explain = (key: string): string =>
    `unknown key "${key}".${didYouMean(key, known) || ` The keys are ${known.join(", ")}.`}`;
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === "unrecognized_keys" ? issue.keys.map(explain).join(" ") : undefined,
  });
}

/** Turns a reader that throws `PgPartitionError` into a zod transform. */
export function readWith<In, Out>(
  read: (value: In) => Out,
): (value: In, context: z.RefinementCtx) => Out {
  return (value, context) => {
    try {
      return read(value);
    } catch (error) {
      if (!(error instanceof PgPartitionError)) throw error;
      context.addIssue({ code: "custom", message: error.message });
      return z.NEVER;
    }
  };
}

export const text = z
  .string()
  .refine(
    (value) => !/[\0\p{Surrogate}]/u.test(value),
    "holds a NUL or broken Unicode, which PostgreSQL cannot store. Remove it.",
  );

export const name = text
  .min(1, "is empty. Give a name.")
  .refine(
    (value) => Buffer.byteLength(value) <= MAX_IDENTIFIER_BYTES,
    `is longer than PostgreSQL's limit of ${MAX_IDENTIFIER_BYTES} bytes. Choose a shorter name.`,
  );

export const textOrNumber = z.union([z.string(), z.number()], {
  error: ({ input }) => (input === undefined ? undefined : "must be a string or a number."),
});

export const duration = textOrNumber.transform(readWith((value) => parseDuration(String(value))));

/** A whole number of up to 64 bits, as decimal text: JSON and Pulumi state cannot hold a bigint. */
export function parseInteger(value: string | number): string {
  const refuse = (why: string): never => {
    throw new PgPartitionError("invalid", `${JSON.stringify(value)} ${why}`);
  };
  if (typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER) {
    refuse("is too large for a JavaScript number. Write it as a string.");
  }
  const digits = String(value).trim();
  if (!/^-?\d+(_\d+)*$/.test(digits)) refuse("is not a whole number. Write it like 100000.");
  const parsed = BigInt(digits.replaceAll("_", ""));
  if (BigInt.asIntN(64, parsed) !== parsed)
    refuse("does not fit in 64 bits. Use a smaller number.");
  return String(parsed);
}

export const integer = textOrNumber.transform(readWith(parseInteger));

export function wholeNumber(least: number): z.ZodType<number> {
  return z
    .number()
    .refine(
      (value) => Number.isInteger(value) && value >= least && value < 2 ** 31,
      `must be a whole number, ${least} or more.`,
    );
}

/** A duration of any length, in milliseconds. */
export const span = duration.transform(roughMilliseconds);

export const milliseconds = span.refine(
  (value) => value >= 1 && value <= 24 * 60 * MINUTE_MS,
  `must be between "1 ms" and "24 hours".`,
);

export const DEFAULT_LOCK_TIMEOUT_MS = 50;
export const DEFAULT_RETRY_TIMEOUT_MS = MINUTE_MS;
