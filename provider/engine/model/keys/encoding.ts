import { microseconds, toDate } from "./calendar";
import { DAY_MS } from "./duration";
import { floorDivide } from "./key-range";

// The ways to hold a time in a column of another type. The twin of routines/keys/encoding.sql.

/** Maps a column's values to microseconds since 1970, and keeps their order. */
export interface Codec {
  /** The types of column that can hold it, the usual one first. Absent for any. */
  readonly columnTypes?: readonly [string, ...string[]];
  /** The microseconds between one value and the next, where each has a time of its own. */
  readonly unit?: bigint;
  /** For a value that spells a date: what it counts. It holds a reading of the clock, not an instant. */
  readonly spells?: "days" | "months";
  /** The time of a value as PostgreSQL prints it. Another tool's bound may be no valid value. */
  decode(printed: string): bigint;
  /** The lowest value whose time is `key` or later. */
  encode(key: bigint): string;
  /** SQL for the time of a value, or NULL where it holds none. */
  decodeSql(value: string): string;
  /** For a user's functions: the schema whose names they see. */
  readonly schema?: string;
  /** Says which keys and values are about to be wanted, where each would take a query. */
  prepare?(keys: readonly bigint[], printed: readonly string[]): void;
}

const ceilDivide = (key: bigint, unit: bigint): bigint => -floorDivide(-key, unit);

/** The whole part of a number, rounded down. */
export function wholePart(printed: string): bigint {
  const [, whole = "0", fraction = ""] = /^(-?\d+)(?:\.(\d+))?/.exec(printed) ?? [];
  return BigInt(whole) - (whole.startsWith("-") && /[1-9]/.test(fraction) ? 1n : 0n);
}

const WIDE = ["bigint", "int8", "numeric", "decimal"] as const;
const NARROW = ["integer", "int", "int4"] as const;
const TEXT = ["text", "character varying", "varchar", "character", "char", "bpchar"] as const;

const finite = (value: string, sql: string): string =>
  `CASE WHEN ${value}::numeric BETWEEN -1e28 AND 1e28 THEN ${sql} END`;

const epoch = (unit: bigint, ...narrowerTypes: string[]): Codec => ({
  columnTypes: [...WIDE, ...narrowerTypes],
  unit,
  decode: (printed) => wholePart(printed) * unit,
  encode: (key) => String(ceilDivide(key, unit)),
  decodeSql: (value) => finite(value, `floor(${value}::numeric) * ${unit}`),
});

/** An integer that grows by `step` in each `unit` of microseconds from `since`. */
const counter = (since: bigint, unit: bigint, step: bigint): Codec => ({
  columnTypes: WIDE,
  decode: (printed) => since + floorDivide(wholePart(printed), step) * unit,
  encode: (key) => String(ceilDivide(key - since, unit) * step),
  decodeSql: (value) =>
    finite(
      value,
      `${since} + div(${value}::numeric - (${value}::numeric % ${step} + ${step}) % ${step}, ${step}) * ${unit}`,
    ),
});

const millisecondsFrom = (key: bigint): bigint => (key > 0n ? ceilDivide(key, 1000n) : 0n);

const uuidv7: Codec = {
  columnTypes: ["uuid"],
  decode: (printed) => BigInt(`0x${printed.slice(0, 8)}${printed.slice(9, 13)}`) * 1000n,
  encode(key) {
    const digits = millisecondsFrom(key).toString(16).padStart(12, "0");
    return `${digits.slice(0, 8)}-${digits.slice(8)}-0000-0000-000000000000`;
  },
  decodeSql: (value) => `
    CASE WHEN substr(${value}::text, 15, 1) = '7'
      THEN ('x' || translate(left(${value}::text, 13), '-', ''))::bit(48)::bigint * 1000
    END`,
};

const CROCKFORD = "0123456789ABCDEFGHJKMNPQRSTVWXYZ";
const TIME_PLACES = Array.from({ length: 10 }, (_, at) => 32n ** BigInt(9 - at));

const ulid: Codec = {
  columnTypes: TEXT,
  decode(printed) {
    let milliseconds = 0n;
    for (const [at, place] of TIME_PLACES.entries()) {
      const letter = printed[at] ?? "0";
      const digit = Array.from(CROCKFORD).filter((each) => each < letter).length;
      milliseconds += BigInt(digit) * place;
      if (CROCKFORD[digit] !== letter) break;
    }
    return milliseconds * 1000n;
  },
  encode: (key) =>
    TIME_PLACES.map((place) => CROCKFORD[Number((millisecondsFrom(key) / place) % 32n)])
      .join("")
      .padEnd(26, "0"),
  decodeSql(value) {
    const text = `${value}::text COLLATE "C"`;
    const digits = TIME_PLACES.map(
      (place, at) =>
        `(strpos('${CROCKFORD}', substr(${text}, ${at + 1}, 1)) - 1) * ${place}::numeric`,
    );
    return `CASE WHEN ${text} ~ '^[${CROCKFORD}]{10}' THEN (${digits.join(" + ")}) * 1000 END`;
  },
};

const dayAt = (year: number, month: number, day: number): bigint =>
  microseconds(new Date(0).setUTCFullYear(year, month - 1, day));

/** The first day that is spelt as this number or a higher one. */
function daySpelt(number: bigint): bigint {
  const within = Number(number < 10101n ? 10101n : number > 99991231n ? 99991231n : number);
  const [year, month, day] = [
    Math.floor(within / 10000),
    Math.floor(within / 100) % 100,
    within % 100,
  ];
  if (month === 0 || month > 12) return dayAt(month === 0 ? year : year + 1, 1, 1);
  const [wanted, nextMonth] = [dayAt(year, month, Math.max(1, day)), dayAt(year, month + 1, 1)];
  return wanted < nextMonth ? wanted : nextMonth;
}

function spelling(spells: "days" | "months"): Codec {
  const length = spells === "days" ? 8 : 6;
  const day = microseconds(DAY_MS);
  return {
    columnTypes: [...NARROW, ...WIDE, ...TEXT],
    spells,
    decode: (printed) => daySpelt(wholePart(printed) * (spells === "days" ? 1n : 100n)),
    encode(key) {
      const date = toDate(ceilDivide(key, day) * day);
      if (spells === "months" && date.getUTCDate() > 1) date.setUTCMonth(date.getUTCMonth() + 1, 1);
      return date.toISOString().replaceAll("-", "").slice(0, length);
    },
    decodeSql(value) {
      const text = `${value}::text COLLATE "C"`;
      const month = `make_date(left(${text}, 4)::int, substr(${text}, 5, 2)::int, 1)`;
      const [pattern, date] =
        spells === "days"
          ? [
              "(0[1-9]|[12][0-9]|3[01])",
              `least(${month} + right(${text}, 2)::int - 1, ${month} + interval '1 month')`,
            ]
          : ["", month];
      return `CASE WHEN ${text} ~ '^[1-9][0-9]{3}(0[1-9]|1[0-2])${pattern}$' THEN extract(epoch FROM ${date}) * 1000000 END`;
    },
  };
}

const CODECS = {
  "epoch-seconds": epoch(1_000_000n, ...NARROW),
  "epoch-milliseconds": epoch(1000n),
  "epoch-microseconds": epoch(1n),
  "epoch-nanoseconds": counter(0n, 1n, 1000n),
  uuidv7,
  ulid,
  yyyymmdd: spelling("days"),
  yyyymm: spelling("months"),
} satisfies Record<string, Codec>;

export type NamedEncoding = keyof typeof CODECS;

export const NAMED_ENCODINGS = Object.keys(CODECS) as NamedEncoding[];

/** With its epoch in milliseconds, and its shift. */
type Snowflake = `snowflake:${string}`;

/** With the SQL names of the encoder and the decoder. Only the database can apply it. */
export type FunctionsEncoding = `functions:${string}`;

export type BuiltInEncoding = NamedEncoding | Snowflake;

/** As a spec, the catalog and an archive store it. */
export type Encoding = BuiltInEncoding | FunctionsEncoding;

export const isFunctions = (encoding: string): encoding is FunctionsEncoding =>
  encoding.startsWith("functions:");

export const isBuiltIn = (encoding: string): encoding is BuiltInEncoding =>
  Object.hasOwn(CODECS, encoding) || /^snowflake:-?\d+:\d+$/.test(encoding);

export function builtInCodec(encoding: BuiltInEncoding): Codec {
  if (Object.hasOwn(CODECS, encoding)) return CODECS[encoding as NamedEncoding];
  const [, since = "", shift = ""] = encoding.split(":");
  return counter(BigInt(since) * 1000n, 1000n, 2n ** BigInt(shift));
}
