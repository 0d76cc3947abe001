import { z } from "zod";
import { listBound, rangeBound, type Value } from "../keys/bound";
import { name, strictObject, text, wholeNumber } from "./fields";
import { MAX_NEW_PARTITIONS } from "./limits";

// The layouts whose partitions are all declared. Each partition carries its FOR VALUES clause, so
// that the keeper can make it inside a new time or integer partition.

const MAX_KEY_COLUMNS = 32;

const TOO_LARGE = "is too large. Write it as a string.";

const value = z.union(
  [
    text,
    z.boolean().transform(String),
    z
      .number()
      .refine((each) => Math.abs(each) <= Number.MAX_SAFE_INTEGER, TOO_LARGE)
      .transform(String),
  ],
  {
    error: ({ input }) =>
      typeof input === "number" ? TOO_LARGE : "must be a string, a number or a boolean.",
  },
);

const listValue = value
  .nullable()
  .transform((each): Value => (each === null ? "NULL" : { text: each }));

const rangeValue = value.transform((each): Value =>
  each === "MINVALUE" || each === "MAXVALUE" ? each : { text: each },
);

const rangeEnd = z.preprocess(
  (given) => (given === undefined || Array.isArray(given) ? given : [given]),
  z.array(rangeValue).min(1),
);

const keyColumns = z
  .array(name)
  .min(1)
  .max(MAX_KEY_COLUMNS, "passes PostgreSQL's limit of 32 columns in a partition key. Use fewer.");

const NOT_GIVEN: { name: string; bound: string }[] = [];

export const listFields = {
  type: z.literal("list"),
  column: name,
  partitions: z
    .record(name, z.array(listValue).min(1), {
      error: ({ code }) =>
        code === "invalid_key"
          ? "is not a usable name. Use 1 to 63 bytes."
          : `must map each name to its values, as in { eu: ["de", "fr"] }.`,
    })
    .transform((partitions) =>
      Object.keys(partitions)
        .sort()
        .map((each) => ({ name: each, bound: listBound(partitions[each] ?? []) })),
    )
    .default(() => NOT_GIVEN),
  auto: strictObject({
    max: wholeNumber(1).refine(
      (max) => max <= MAX_NEW_PARTITIONS,
      "passes the limit of 10,000. Lower it.",
    ),
  }).optional(),
};

export function checkListFields(
  { partitions, auto }: { partitions: readonly unknown[]; auto?: unknown },
  context: z.RefinementCtx,
): void {
  if (partitions === NOT_GIVEN && !auto)
    context.addIssue({
      code: "custom",
      path: ["partitions"],
      message: "is required. Add it, or auto.",
    });
}

export const hashFields = {
  type: z.literal("hash"),
  columns: keyColumns,
  modulus: z
    .number()
    .refine(
      (each) => Number.isInteger(each) && each >= 1 && each <= MAX_NEW_PARTITIONS,
      "must be a whole number from 1 to 10,000.",
    ),
};

export const rangeFields = {
  type: z.literal("range"),
  columns: keyColumns,
  partitions: z.array(
    strictObject({ name, from: rangeEnd, to: rangeEnd }).transform(({ from, to, ...rest }) => ({
      ...rest,
      bound: rangeBound(from, to),
    })),
  ),
};
