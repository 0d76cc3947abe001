import { PgPartitionError } from "../error";
import { DAY_MS, type Duration, parseDuration, SECOND_MS } from "../keys/duration";
import { didYouMean } from "../near-match";
import { readWith, textOrNumber } from "./fields";

const NAMED_INTERVALS = new Map([
  ["yearly", "1 year"],
  ["quarterly", "3 months"],
  ["monthly", "1 month"],
  ["weekly", "1 week"],
  ["daily", "1 day"],
  ["hourly", "1 hour"],
  ["half-hour", "30 minutes"],
  ["quarter-hour", "15 minutes"],
]);

/** The width of a time partition: a duration with exactly one of its three fields set. */
export function parseInterval(text: string): Duration {
  const refuse = (why: string): never => {
    throw new PgPartitionError("invalid", `${JSON.stringify(text)} ${why}`);
  };
  const named = NAMED_INTERVALS.get(text.trim().toLowerCase());
  if (!named && !/\d/.test(text)) {
    const names = [...NAMED_INTERVALS.keys()];
    refuse(
      `is not an interval.${didYouMean(text, names)} Write a duration such as "1 day", or one of ${names.join(", ")}.`,
    );
  }
  const { months, days, milliseconds } = parseDuration(named ?? text);
  const exact = days * DAY_MS + milliseconds;
  if (months > 0) {
    if (exact > 0) refuse("mixes months with shorter units. Use whole months, or days.");
    return { months, days: 0, milliseconds: 0 };
  }
  if (exact === 0 || exact % SECOND_MS !== 0) {
    refuse(`is not a whole number of seconds. The shortest interval is "1 second".`);
  }
  return exact % DAY_MS === 0
    ? { months: 0, days: exact / DAY_MS, milliseconds: 0 }
    : { months: 0, days: 0, milliseconds: exact };
}

export const interval = textOrNumber.transform(readWith((value) => parseInterval(String(value))));
