import { expect, test } from "vitest";
import { formatDuration, parseDuration } from "../../../../../provider/engine/model/keys/duration";
import { parseInterval } from "../../../../../provider/engine/model/spec/interval";

test.each([
  ["90 days", "90 days"],
  ["  90   DAYS ", "90 days"],
  ["90d", "90 days"],
  ["90-day", "90 days"],
  ["90\u00a0days", "90 days"],
  ["1 mon", "1 month"],
  ["18 Months", "1 year 6 months"],
  ["12h", "12 hours"],
  ["1h30min", "1 hour 30 minutes"],
  ["1 year, 2 weeks and 3 secs", "1 year 14 days 3 seconds"],
  ["1.5 days", "1 day 12 hours"],
  ["0.5 years", "6 months"],
  ["2 quarters", "6 months"],
  ["50ms", "50 milliseconds"],
  ["P1M", "1 month"],
  ["pt1m", "1 minute"],
  ["P1Y2W3DT4H", "1 year 17 days 4 hours"],
  ["0 seconds", "0 seconds"],
])("%j is read as %s", (written, meaning) => {
  expect(formatDuration(parseDuration(written))).toBe(meaning);
});

test.each([
  ["30", /has no unit.*"30 days"/],
  ["1m", /ambiguous.*"1 minutes" or "1 months"/],
  ["1 M", /ambiguous/],
  ["", /not a duration/],
  ["P", /not a duration/],
  ["-3 days", /not a duration/],
  ["1,000 days", /not a duration/],
  ["1 day 30", /not a duration/],
  ["3 dayz", /unknown unit "dayz"/],
  ["1.5 months", /whole number of months/],
  ["5000 years", /too long/],
])("%j is refused", (written, message) => {
  expect(() => parseDuration(written)).toThrow(message);
});

test.each([
  ["yearly", "1 year"],
  ["Quarterly", "3 months"],
  ["monthly", "1 month"],
  ["weekly", "7 days"],
  ["DAILY", "1 day"],
  ["hourly", "1 hour"],
  ["half-hour", "30 minutes"],
  ["quarter-hour", "15 minutes"],
  ["48 hours", "2 days"],
  ["1 day 12 hours", "36 hours"],
])("the interval %j is %s", (written, meaning) => {
  expect(formatDuration(parseInterval(written))).toBe(meaning);
});

test.each([
  ["dayly", /Did you mean "daily"/],
  ["500 ms", /shortest interval/],
  ["0 days", /shortest interval/],
  ["1 month 1 day", /mixes months/],
])("the interval %j is refused", (written, message) => {
  expect(() => parseInterval(written)).toThrow(message);
});

test.each([
  ["24:00:00", "24 hours"],
  ["1 mon 2 days", "1 month 2 days"],
  ["@ 3 days", "3 days"],
  ["@ 1 year 2 mons 3 hours 30 mins 1.5 secs", "14 months 3 hours 30 minutes 1500 ms"],
  ["1 day 02:03:04.5", "1 day 2 hours 3 minutes 4500 ms"],
  ["+1-2 +3 +4:05:06", "14 months 3 days 4 hours 5 minutes 6 seconds"],
  ["3 0:00:00", "3 days"],
])("PostgreSQL's %s is %s", (printed, words) => {
  expect(parseDuration(printed)).toEqual(parseDuration(words));
});
