import { Cron } from "croner";
import { PgPartitionError } from "../error";
import { DAY_MS, SECOND_MS } from "../keys/duration";

const MACROS = new Map([
  ["@hourly", "0 * * * *"],
  ["@daily", "0 0 * * *"],
  ["@midnight", "0 0 * * *"],
  ["@weekly", "0 0 * * 0"],
  ["@monthly", "0 0 1 * *"],
  ["@yearly", "0 0 1 1 *"],
  ["@annually", "0 0 1 1 *"],
]);

const EVERY_FEW_SECONDS = /^([1-9]|[1-5]\d) seconds?$/;

/** Whether text is meant as a cron expression rather than a duration. */
export function looksLikeCron(text: string): boolean {
  return /[*@]/.test(text) || /^\s*([\d,/-]+\s+){4}/.test(text);
}

/** Normalises five fields, six with seconds first, a macro such as `@hourly`, or `"30 seconds"`. */
export function parseCron(text: string): string {
  const written = text.trim().toLowerCase().replace(/\s+/g, " ");
  const cron = MACROS.get(written) ?? written;
  let reason = "it needs five fields";
  try {
    if (EVERY_FEW_SECONDS.test(cron)) return `${Number.parseInt(cron)} seconds`;
    if (/^(\S+ ){4,5}\S+$/.test(cron) && !cron.includes(":")) {
      if (nextTime(cron, new Date())) return cron;
      reason = "that time never comes";
    }
  } catch (error) {
    reason = (error as Error).message.replace(/^CronPattern: |\.$/g, "");
  }
  throw new PgPartitionError(
    "invalid",
    `${JSON.stringify(text)} is not a cron schedule: ${reason}. Write it like "*/15 * * * *" or "@hourly".`,
  );
}

/** In UTC, as pg_cron has it by default. */
export function nextTime(cron: string, after: Date): Date | undefined {
  return timesOf(cron)(after);
}

function timesOf(cron: string): (after: Date) => Date | undefined {
  if (EVERY_FEW_SECONDS.test(cron))
    return (after) => new Date(after.getTime() + Number.parseInt(cron) * SECOND_MS);
  // To pg_cron, a day field that begins with a star narrows the other. Else either may match.
  const [days = "", , weekdays = ""] = cron.split(" ").slice(-3);
  const domAndDow = days.startsWith("*") || weekdays.startsWith("*");
  const schedule = new Cron(cron, { utcOffset: 0, domAndDow });
  return (after) => schedule.nextRun(after) ?? undefined;
}

/** The longest time between two runs. Probing from each day's start finds it without visiting every run. */
export function longestGapMs(cron: string): number {
  const next = timesOf(cron);
  const [from, days] = [Date.UTC(2001, 0, 1), 370];
  const gapAfter = (time: number): number => (next(new Date(time))?.getTime() ?? time) - time;
  let [longest, time] = [0, from + gapAfter(from)];
  // The first day in full shows the pattern within a day; after it, only the last run of each day counts.
  const dayEnd = Math.floor(time / DAY_MS + 1) * DAY_MS;
  for (let runs = 0; time < dayEnd && runs < 1500; runs += 1) {
    const gap = gapAfter(time);
    [longest, time] = [Math.max(longest, gap), time + Math.max(gap, 1)];
  }
  for (let day = 0, previous = time; day < days && time >= dayEnd; day += 1) {
    const first = Math.floor(previous / DAY_MS + 1) * DAY_MS - 1;
    const upcoming = first + gapAfter(first);
    const skippedDays = Math.floor(upcoming / DAY_MS) - Math.floor(previous / DAY_MS);
    longest = Math.max(longest, skippedDays > 1 ? skippedDays * DAY_MS : 0);
    previous = upcoming;
  }
  return longest;
}

const HIGHEST = [59, 23, 31, 12, 7];

/** Five plain fields, spelt so that every pg_cron reads them as the worker does. */
export function spellForPgCron(cron: string): string {
  if (EVERY_FEW_SECONDS.test(cron)) return cron;
  const spell = (item: string, highest: number): string => {
    const [, from = "", step] = /^(\*|\w+)(?:-\w+)?\/(\d+)$/.exec(item) ?? [];
    // Newer ones refuse a step as long as the field, which only its first value meets.
    if (Number(step) > highest) return from === "*" ? "0" : from;
    // It counts Sunday as 0 even at the end of a range, which then has no day.
    return item.replace(/^(?!sun-)(\w+)-sun/, "$1-7");
  };
  return cron
    .split(" ")
    .map((field, at) =>
      field
        .split(",")
        .map((item) => spell(item, HIGHEST[at] ?? 0))
        .join(","),
    )
    .join(" ");
}

/** Whether its times depend on the zone that they are read in, by more than the minute. */
export function dependsOnZone(cron: string): boolean {
  return !EVERY_FEW_SECONDS.test(cron) && !cron.endsWith(" * * * *");
}
