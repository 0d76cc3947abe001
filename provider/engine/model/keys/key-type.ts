import { literal } from "../sql/quote";
import { realType } from "../sql/serial-types";
import { microseconds, toDate } from "./calendar";
import {
  builtInCodec,
  type BuiltInEncoding,
  type Codec,
  type Encoding,
  type FunctionsEncoding,
  isBuiltIn,
  wholePart,
} from "./encoding";
import {
  highest,
  INFINITY,
  isFiniteKey,
  type KeyRange,
  lowest,
  MAXVALUE,
  MINVALUE,
} from "./key-range";

/** A user's pair of functions, with the means to have the database apply them. */
export interface FunctionsKeyType {
  readonly codec: Codec;
  toJSON(): FunctionsEncoding;
}

type NativeTimeType = "date" | "timestamp" | "timestamptz";
/** `list` is an integer whose partitions are declared by their values. */
export type IntegerKeyType = "smallint" | "integer" | "bigint" | "numeric" | "list";
export type KeyType = NativeTimeType | IntegerKeyType | BuiltInEncoding | FunctionsKeyType;

/** As the catalog and an archive store it. */
export type KeyTypeName = NativeTimeType | IntegerKeyType | Encoding;

export interface PartitionKey {
  /** For an expression, a name that only tells it from other keys. */
  readonly column: string;
  readonly expression?: string;
  readonly type: KeyType;
}

export const nameOfKeyType = (type: KeyType): KeyTypeName =>
  typeof type === "string" ? type : type.toJSON();

const SPELLINGS: readonly (readonly [RegExp, KeyType])[] = [
  [/^date$/, "date"],
  [/^timestamp( without time zone)?$/, "timestamp"],
  [/^timestamp(tz| with time zone)$/, "timestamptz"],
  [/^(smallint|int2)$/, "smallint"],
  [/^(integer|int4?)$/, "integer"],
  [/^(bigint|int8)$/, "bigint"],
  [/^(numeric|decimal)$/, "numeric"],
];

const INTEGER_LIMITS: Record<IntegerKeyType, bigint> = {
  smallint: 2n ** 15n,
  integer: 2n ** 31n,
  bigint: 2n ** 63n,
  list: 2n ** 63n,
  numeric: 10n ** 28n,
};

/** The key type that an SQL type stands for, if ranges can be laid out over it. */
export function keyTypeOf(sqlType: string, encoding?: BuiltInEncoding): KeyType | undefined {
  const plain = realType(sqlType)
    .toLowerCase()
    .replace(/^pg_catalog\.|\([\s\d,]+\)/g, " ")
    .replace(/\s+/g, " ")
    .trim();
  if (encoding) return builtInCodec(encoding).columnTypes?.includes(plain) ? encoding : undefined;
  return SPELLINGS.find(([spelling]) => spelling.test(plain))?.[1];
}

export function isIntegerKey(type: KeyType | KeyTypeName): type is IntegerKeyType {
  return typeof type === "string" && type in INTEGER_LIMITS;
}

/** Nothing unless it holds a time in a column of another type. */
export function codecOf(type: KeyType): Codec | undefined {
  if (typeof type !== "string") return type.codec;
  return isBuiltIn(type) ? builtInCodec(type) : undefined;
}

/** Whether many values share a key, so that another tool's bound may lie among them. */
export function isFinerThanUnit(type: KeyType): boolean {
  const codec = codecOf(type);
  return codec ? codec.unit === undefined : type === "numeric";
}

/** These keys hold what the clocks of the layout's zone show. */
export function holdsWallClock(type: KeyType): boolean {
  return type === "date" || type === "timestamp" || codecOf(type)?.spells !== undefined;
}

/** The type in whose spelling people are shown a key. */
export function shownAs(type: KeyType): KeyType {
  if (!codecOf(type)) return type;
  return holdsWallClock(type) ? "timestamp" : "timestamptz";
}

export function keyKind(type: KeyType): "time" | "integer" {
  return isIntegerKey(type) ? "integer" : "time";
}

export function integerDomain(type: IntegerKeyType): KeyRange {
  const half = INTEGER_LIMITS[type];
  return { from: -half, to: half };
}

const SPECIAL_KEYS = new Map([
  [MINVALUE, "MINVALUE"],
  [MAXVALUE, "MAXVALUE"],
  [-INFINITY, "-infinity"],
  [INFINITY, "infinity"],
]);

const TIMESTAMP = /^(\d{4,})-(\d\d)-(\d\d)(?: (\d\d):(\d\d):(\d\d)(?:\.(\d+))?(?:\+00)?)?( BC)?$/;

/** Reads a key as PostgreSQL prints it with DateStyle ISO, in UTC. */
export function parseKey(type: KeyType, text: string): bigint {
  for (const [key, spelling] of SPECIAL_KEYS) if (spelling === text) return key;
  if (/^(-?Infinity|NaN)$/.test(text)) return text.startsWith("-") ? -INFINITY : INFINITY;
  if (isIntegerKey(type)) return wholePart(text);
  const codec = codecOf(type);
  if (codec) return codec.decode(text);
  const match = TIMESTAMP.exec(text);
  if (!match)
    throw new Error(`PostgreSQL printed a ${nameOfKeyType(type)} in an unexpected form: ${text}`);
  const [, year, month, day, hour = 0, minute = 0, second = 0, fraction = "", era] = match;
  const date = new Date(0);
  date.setUTCFullYear(era ? 1 - Number(year) : Number(year), Number(month) - 1, Number(day));
  date.setUTCHours(Number(hour), Number(minute), Number(second));
  // JavaScript's calendar ends in the year 275760, a little before PostgreSQL's.
  if (Number.isNaN(date.getTime())) return INFINITY;
  return microseconds(date.getTime()) + BigInt(fraction.padEnd(6, "0"));
}

export function formatKey(type: KeyType, key: bigint): string {
  const special = SPECIAL_KEYS.get(key);
  if (special !== undefined || isIntegerKey(type)) return special ?? String(key);
  const codec = codecOf(type);
  if (codec) return codec.encode(key);
  const date = toDate(key);
  const year = date.getUTCFullYear();
  const [monthAndDay = "", time = ""] = date.toISOString().slice(-20, -5).split("T");
  const day = String(year > 0 ? year : 1 - year).padStart(4, "0") + monthAndDay;
  const fraction = String(key - microseconds(date.setUTCMilliseconds(0)))
    .padStart(6, "0")
    .replace(/0+$/, "");
  const clock = ` ${time}${fraction && `.${fraction}`}${type === "timestamptz" ? "+00" : ""}`;
  return day + (type === "date" ? "" : clock) + (year > 0 ? "" : " BC");
}

function keyLiteral(type: KeyType, key: bigint): string {
  const text = formatKey(type, key);
  return key === MINVALUE || key === MAXVALUE || isIntegerKey(type) ? text : literal(text);
}

const RANGE_BOUND = /^FOR VALUES FROM \('?(.*?)'?\) TO \('?(.*?)'?\)$/;

// One plan reads each bound several times, and tables of one layout share theirs.
const parsedBounds = new Map<string, KeyRange>();
const MOST_REMEMBERED = 20_000;

/** Reads the `FOR VALUES` clause of a partition whose parent has one range column. */
export function parseBound(type: KeyType, bound: string): KeyRange {
  if (bound.startsWith("FOR VALUES IN")) return spanOfList(bound);
  const known = typeof type === "string" && parsedBounds.get(type + bound);
  if (known) return known;
  const [, from, to] = RANGE_BOUND.exec(bound) ?? [];
  if (from === undefined || to === undefined) throw new Error(`Not a range bound: ${bound}`);
  const range = { from: parseKey(type, from), to: parseKey(type, to) };
  if (parsedBounds.size === MOST_REMEMBERED) parsedBounds.clear();
  if (typeof type === "string") parsedBounds.set(type + bound, range);
  return range;
}

/** From the lowest value to the highest. A partition for NULL alone lies beyond all keys. */
function spanOfList(bound: string): KeyRange {
  const [first, ...others] = (bound.match(/-?\d+/g) ?? []).map(BigInt);
  return first === undefined
    ? { from: INFINITY, to: MAXVALUE }
    : { from: lowest(first, ...others), to: highest(first, ...others) + 1n };
}

/** Has a key type that asks the database do so once for all of these. */
export function prepareBounds(
  type: KeyType,
  ranges: readonly KeyRange[],
  bounds: readonly string[],
): void {
  if (typeof type === "string") return;
  type.codec.prepare?.(
    ranges.flatMap(({ from, to }) => [from, to]).filter(isFiniteKey),
    bounds
      .flatMap((bound) => RANGE_BOUND.exec(bound)?.slice(1) ?? [])
      .filter((text) => !/^M(IN|AX)VALUE$/.test(text)),
  );
}

const LONGEST_LIST = 10_000n;

/**
 * `neighbours` are the bounds of partitions that the range may touch. One of those can lie within a
 * key, as a UUID does within a millisecond, so the neighbour's own text is used there.
 */
export function formatBound(
  type: KeyType,
  range: KeyRange,
  neighbours: readonly (KeyRange & { readonly bound: string })[] = [],
): string {
  if (type === "list" && range.to - range.from <= LONGEST_LIST) {
    const values = Array.from(
      { length: Number(range.to - range.from) },
      (_, at) => range.from + BigInt(at),
    );
    return `FOR VALUES IN (${values.join(", ")})`;
  }
  const seam = (key: bigint, side: "from" | "to"): string => {
    const touching = isFinerThanUnit(type)
      ? neighbours.find((each) => each[side] === key)
      : undefined;
    const text = touching && RANGE_BOUND.exec(touching.bound)?.[side === "from" ? 1 : 2];
    return text ? literal(text) : keyLiteral(type, key);
  };
  return `FOR VALUES FROM (${seam(range.from, "to")}) TO (${seam(range.to, "from")})`;
}
