import fc from "fast-check";

export const seeded = (numRuns: number) => ({
  seed: Number(process.env.PGPARTITION_TEST_SEED ?? 20261218),
  numRuns,
});

// Half-hour shifts, shifts at midnight, a two-hour shift, and a day that never happened.
const AWKWARD_ZONES = [
  "UTC",
  "Europe/Berlin",
  "America/Sao_Paulo",
  "America/Havana",
  "Australia/Lord_Howe",
  "Antarctica/Troll",
  "Asia/Kathmandu",
  "Pacific/Apia",
  "Africa/Casablanca",
];

export const zones = fc.oneof(
  fc.constantFrom(...AWKWARD_ZONES),
  fc.constantFrom(...Intl.supportedValuesOf("timeZone")),
);

const multipleOf = (...units: string[]) =>
  fc
    .tuple(fc.integer({ min: 1, max: 100 }), fc.constantFrom(...units))
    .map((parts) => parts.join(" "));

export const dayIntervals = fc.oneof(
  fc.constantFrom("yearly", "quarterly", "monthly", "weekly", "daily"),
  multipleOf("days", "weeks", "months"),
  fc.integer({ min: 1, max: 10 }).map((years) => `${years} years`),
);

export const intervals = fc.oneof(
  dayIntervals,
  fc.constantFrom("hourly", "half-hour", "quarter-hour", "90 minutes", "2 hours", "6 hours"),
  multipleOf("seconds", "minutes", "hours"),
);

const CLOCK_CHANGES = [
  "2011-12-30T10:00Z",
  "2018-11-04T03:00Z",
  "2026-03-29T01:00Z",
  "2026-10-25T01:00Z",
  "2026-10-03T15:30Z",
  "2026-11-01T05:00Z",
];

export const moments = fc.oneof(
  fc.date({ min: new Date("1960-01-01"), max: new Date("2060-01-01"), noInvalidDate: true }),
  fc
    .tuple(fc.constantFrom(...CLOCK_CHANGES), fc.integer({ min: -3 * 3600, max: 3 * 3600 }))
    .map(([change, seconds]) => new Date(Date.parse(change) + seconds * 1000)),
);

const AWKWARD_TEXT = [
  '"',
  "'",
  "\\",
  ".",
  " ",
  "%",
  "%I",
  "$$",
  "$1",
  ";",
  "--",
  "\n",
  "A",
  "select",
  "é",
  "表",
  "🙂",
  "_",
  "`",
];

export const names = fc
  .array(
    fc.oneof(fc.constantFrom(...AWKWARD_TEXT), fc.string({ unit: "grapheme", minLength: 1 })),
    {
      minLength: 1,
      maxLength: 30,
      size: "max",
    },
  )
  .map((parts) => {
    const characters = Array.from(parts.join("").replaceAll("\0", "0"));
    while (Buffer.byteLength(characters.join("")) > 63) characters.pop();
    return characters.join("");
  });
