import { z } from "zod";
import { instantOfMoment, parseMoment, toDate } from "../keys/calendar";
import { type Encoding, isFunctions, NAMED_ENCODINGS } from "../keys/encoding";
import { readWith, strictObject, wholeNumber } from "./fields";

const moment = z
  .string({ error: `must be a string such as "2015-01-01".` })
  .transform(readWith((given) => instantOfMoment(parseMoment(given), "UTC") / 1000n));

const snowflake = strictObject({
  snowflake: strictObject({
    epoch: moment,
    shift: wholeNumber(0)
      .refine((bits) => bits <= 23, "leaves too few bits for the time. Use 23 or less.")
      .default(22),
  }),
}).transform(({ snowflake: { epoch, shift } }): Encoding => `snowflake:${epoch}:${shift}`);

const NAME_PART = String.raw`(?:[A-Za-z_][\w$]*|"[^":\\\0]+")`;

const functionName = z
  .string()
  .regex(
    new RegExp(`^${NAME_PART}\\.${NAME_PART}$`),
    `must name a function and its schema, as in "app.to_key".`,
  );

const functions = strictObject({ encode: functionName, decode: functionName }).transform(
  ({ encode, decode }): Encoding => `functions:${encode}:${decode}`,
);

/** The look of the argument picks the form, so that a mistake is explained by that form alone. */
export const encodingSchema = z.unknown().transform((given, context): Encoding => {
  const isObject = typeof given === "object" && given !== null;
  const form = !isObject ? z.enum(NAMED_ENCODINGS) : "snowflake" in given ? snowflake : functions;
  const { data, error } = form.safeParse(given);
  for (const issue of error?.issues ?? []) context.addIssue({ ...issue });
  return data ?? z.NEVER;
});

/** The argument that declares it. */
export function encodingArgs(encoding: Encoding): unknown {
  const [, first = "", second = ""] = encoding.split(":");
  if (isFunctions(encoding)) return { encode: first, decode: second };
  return first === ""
    ? encoding
    : { snowflake: { epoch: toDate(BigInt(first) * 1000n).toISOString(), shift: Number(second) } };
}
