import { PgPartitionError } from "../error";

/** Months and days stay apart from exact time, because their length depends on the calendar. */
export interface Duration {
  readonly months: number;
  readonly days: number;
  readonly milliseconds: number;
}

export const SECOND_MS = 1000;
export const MINUTE_MS = 60 * SECOND_MS;
export const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;
const MONTH_MS = 30.436875 * DAY_MS;
const LONGEST_MS = 1000 * 12 * MONTH_MS;

interface Unit {
  readonly field: keyof Duration;
  readonly size: number;
  readonly spellings: readonly string[];
}

const UNITS: readonly Unit[] = [
  { field: "months", size: 12, spellings: ["year", "yr", "y"] },
  { field: "months", size: 3, spellings: ["quarter"] },
  { field: "months", size: 1, spellings: ["month", "mon", "mo"] },
  { field: "days", size: 7, spellings: ["week", "wk", "w"] },
  { field: "days", size: 1, spellings: ["day", "d"] },
  { field: "milliseconds", size: HOUR_MS, spellings: ["hour", "hr", "h"] },
  { field: "milliseconds", size: MINUTE_MS, spellings: ["minute", "min"] },
  { field: "milliseconds", size: SECOND_MS, spellings: ["second", "sec", "s"] },
  { field: "milliseconds", size: 1, spellings: ["millisecond", "msec", "ms"] },
];

const NUMBER = String.raw`\d+(?:\.\d+)?`;
const TERM = new RegExp(String.raw`(${NUMBER})[\s-]*([a-z]+)(?:\s*,|\s+and\b)?\s*`, "gy");
const isoPart = (letter: string): string => `(?:(${NUMBER})${letter})?`;
const ISO = new RegExp(
  `^p${["y", "m", "w", "d"].map(isoPart).join("")}(?:t${["h", "m", "s"].map(isoPart).join("")})?$`,
);
const ISO_UNITS = ["year", "month", "week", "day", "hour", "minute", "second"];

type Term = readonly [amount: string, unit: string];

/** Reads `"90 days"`, `"1 mon"`, `"1h 30min"`, `"24:00:00"` or `"P1M"`, in any letter case. */
export function parseDuration(text: string): Duration {
  const refuse = (why: string): never => {
    throw new PgPartitionError("invalid", `${JSON.stringify(text)} ${why}`);
  };
  const written = text.trim().toLowerCase();
  if (new RegExp(`^${NUMBER}$`).test(written)) {
    refuse(`has no unit. Add one, as in "${written} days".`);
  }
  const terms = isoTerms(written) ?? wordTerms(inWords(written)) ?? [];
  if (terms.length === 0) refuse(`is not a duration. Write it like "90 days", "12h" or "P1M".`);

  const total = { months: 0, days: 0, milliseconds: 0 };
  for (const [amount, word] of terms) {
    if (word === "m") refuse(`is ambiguous. Write "${amount} minutes" or "${amount} months".`);
    const unit =
      unitSpelt(word) ??
      refuse(
        `has the unknown unit "${word}". Use seconds, minutes, hours, days, weeks, months or years.`,
      );
    total[unit.field] += Number(amount) * unit.size;
  }
  if (!Number.isInteger(total.months)) refuse("is not a whole number of months. Write it in days.");
  const duration = {
    months: total.months,
    days: Math.floor(total.days),
    milliseconds: Math.round(total.milliseconds + (total.days % 1) * DAY_MS),
  };
  if (roughMilliseconds(duration) > LONGEST_MS) refuse("is too long. The limit is 1,000 years.");
  return duration;
}

/** Spells out what only PostgreSQL writes: `@ 3 days`, `1 day 02:00:00`, `+1-2 +3 +4:05:06`. */
function inWords(written: string): string {
  return written
    .replace(/^@\s*|(?<=^|\s)\+(?=\d)/g, "")
    .replace(/^(\d+)-(\d+)(?=\s|$)/, "$1 years $2 months")
    .replace(/(?<=^|\s)(\d+)(?= \d+:)/, "$1 days")
    .replace(/(?<=^|\s)(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)$/, "$1 hours $2 minutes $3 seconds");
}

function isoTerms(written: string): Term[] | undefined {
  const match = ISO.exec(written);
  if (!match) return undefined;
  return ISO_UNITS.flatMap((unit, index): Term[] => {
    const amount = match[index + 1];
    return amount === undefined ? [] : [[amount, unit]];
  });
}

function wordTerms(written: string): Term[] | undefined {
  const matches = [...written.matchAll(TERM)];
  if (matches.map(([whole]) => whole).join("") !== written) return undefined;
  return matches.map(([, amount = "", unit = ""]) => [amount, unit]);
}

function unitSpelt(word: string): Unit | undefined {
  return UNITS.find(({ spellings }) =>
    spellings.some((name) => word === name || (name.length > 1 && word === `${name}s`)),
  );
}

/** For comparing lengths only: a month counts as its average. */
export function roughMilliseconds({ months, days, milliseconds }: Duration): number {
  return months * MONTH_MS + days * DAY_MS + milliseconds;
}

export function formatDuration(duration: Duration): string {
  const left = { ...duration };
  const parts: string[] = [];
  for (const { field, size, spellings } of UNITS) {
    const [name = ""] = spellings;
    const amount = Math.floor(left[field] / size);
    if (amount === 0 || name === "quarter" || name === "week") continue;
    left[field] -= amount * size;
    parts.push(`${amount} ${name}${amount === 1 ? "" : "s"}`);
  }
  return parts.join(" ") || "0 seconds";
}

export function formatMilliseconds(milliseconds: number): string {
  return formatDuration({
    months: 0,
    days: Math.floor(milliseconds / DAY_MS),
    milliseconds: milliseconds % DAY_MS,
  });
}
