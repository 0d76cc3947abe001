import { z } from "zod";
import { InvalidArguments } from "../error";
import { longestGapMs, parseCron } from "./cron";
import { name, readWith, strictObject } from "./fields";
import { parseArgs } from "./parse-args";

export const scheduleSchema = strictObject({
  schedule: z.string().transform(readWith(parseCron)),
  runner: z.enum(["pg_cron", "worker"]).default("pg_cron"),
  cronDatabase: name.optional(),
});

export type ScheduleSpec = z.output<typeof scheduleSchema> & { readonly longestGapMs: number };

export function parseScheduleSpec(args: unknown): ScheduleSpec {
  const spec = parseArgs(scheduleSchema, args);
  const { schedule, runner } = spec;
  const fields = schedule.replace(/[a-z]{3}\b/g, "0").split(" ");
  if (
    runner === "pg_cron" &&
    !schedule.endsWith("seconds") &&
    (fields.length > 5 || /[^\d*,/-]/.test(fields.join("")))
  ) {
    const message = `pg_cron takes five plain fields. Write it so, or set runner: "worker".`;
    throw new InvalidArguments([{ path: ["schedule"], message }]);
  }
  return { ...spec, longestGapMs: longestGapMs(schedule) };
}
