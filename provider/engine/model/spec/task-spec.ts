import { z } from "zod";
import { parseMoment } from "../keys/calendar";
import {
  DAY_MS,
  formatDuration,
  parseDuration,
  roughMilliseconds,
  SECOND_MS,
} from "../keys/duration";
import { taskAlertsSchema } from "./alert-spec";
import { looksLikeCron, parseCron } from "./cron";
import { duration, readWith, strictObject, text, wholeNumber } from "./fields";
import { parseArgs } from "./parse-args";

/** As PostgreSQL reads an interval. */
const between = (least: number, most: number, message: string): z.ZodType<string> =>
  duration
    .refine((each) => roughMilliseconds(each) >= least && roughMilliseconds(each) <= most, message)
    .transform(formatDuration);

const repeat = z
  .string()
  .transform(
    readWith((given) =>
      looksLikeCron(given) ? { cron: parseCron(given) } : { every: parseDuration(given) },
    ),
  )
  .refine(
    ({ every }) => !every || roughMilliseconds(every) >= SECOND_MS,
    `must be "1 second" or more.`,
  )
  .transform(({ cron, every }) => ({ cron, every: every && formatDuration(every) }));

export const taskSchema = strictObject({
  sql: text.refine((sql) => sql.trim() !== "", "is empty. Give the SQL to run."),
  at: z.string().transform(readWith(parseMoment)).optional(),
  repeat: repeat.optional(),
  drift: z.boolean().default(false),
  timeout: between(1, 24 * DAY_MS, `must be between "1 ms" and "24 days".`).optional(),
  expiresAfter: between(1, Infinity, "must be more than zero.").optional(),
  group: text.min(1, "is empty. Give a name.").optional(),
  concurrency: wholeNumber(1).default(1),
  priority: z.int32().default(0),
  pause: duration.transform(formatDuration).prefault("0 seconds"),
  deleteSilent: z.boolean().default(false),
  remote: z
    .string()
    .regex(/^\w+$/, "must be a name of letters, digits and underscores. The worker holds its URL.")
    .optional(),
  alerts: taskAlertsSchema,
}).refine(({ drift, repeat: given }) => !drift || given?.every !== undefined, {
  path: ["drift"],
  error: "needs repeat to be a duration. Remove it, or set one.",
});

export type TaskSpec = z.output<typeof taskSchema>;

export function parseTaskSpec(args: unknown): TaskSpec {
  return parseArgs(taskSchema, args);
}
