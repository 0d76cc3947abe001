import { DAY_MS, type Duration } from "./duration";

/** One after another. */
export function sumOf(durations: readonly Duration[]): Duration {
  const total = (field: keyof Duration): number =>
    durations.reduce((sum, each) => sum + each[field], 0);
  return { months: total("months"), days: total("days"), milliseconds: total("milliseconds") };
}

/** The fewest and the most milliseconds, whatever the date. A day counts as 24 hours. */
export function extremesOf({ months, days, milliseconds }: Duration): {
  least: number;
  most: number;
} {
  // The lengths of months repeat every four years.
  const runs = Array.from(
    { length: 48 },
    (_, start) => Date.UTC(2000, start + months) - Date.UTC(2000, start),
  );
  const exact = days * DAY_MS + milliseconds;
  return { least: Math.min(...runs) + exact, most: Math.max(...runs) + exact };
}

/** So a month is never shorter than a month, and can be shorter than 30 days. */
export function canBeShorter(one: Duration, other: Duration): boolean {
  const difference = {
    months: one.months - other.months,
    days: one.days - other.days,
    milliseconds: one.milliseconds - other.milliseconds,
  };
  return extremesOf(difference).least < 0;
}
