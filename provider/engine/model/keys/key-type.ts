import { literal } from "../sql/quote";
import { realType } from "../sql/serial-types";
import { microseconds, toDate } from "./calendar";
import { CODECS, type Encoding } from "./encoding";
import { floorDivide, INFINITY, type KeyRange, MAXVALUE, MINVALUE } from "./key-range";

export type TimeKeyType = "date" | "timestamp" | "timestamptz" | Encoding;
export type IntegerKeyType = "smallint" | "integer" | "bigint";
export type KeyType = TimeKeyType | IntegerKeyType;

export interface PartitionKey {
  readonly column: string;
  readonly type: KeyType;
}

const SPELLINGS: readonly (readonly [RegExp, KeyType])[] = [
  [/^date$/, "date"],
  [/^timestamp( without time zone)?$/, "timestamp"],
  [/^timestamp(tz| with time zone)$/, "timestamptz"],
  [/^(smallint|int2)$/, "smallint"],
  [/^(integer|int4?)$/, "integer"],
  [/^(bigint|int8)$/, "bigint"],
];

const INTEGER_BITS: Record<IntegerKeyType, bigint> = { smallint: 16n, integer: 32n, bigint: 64n };

/** The key type that an SQL type stands for, if ranges can be laid out over it. */
export function keyTypeOf(sqlType: string, encoding?: Encoding): KeyType | undefined {
  const plain = realType(sqlType)
    .toLowerCase()
    .replace(/^pg_catalog\.|\(\s*\d+\s*\)/g, " ")
    .replace(/\s+/g, " ")
    .trim();
  if (encoding) return CODECS[encoding].columnTypes.includes(plain) ? encoding : undefined;
  return SPELLINGS.find(([spelling]) => spelling.test(plain))?.[1];
}

export function isIntegerKey(type: KeyType): type is IntegerKeyType {
  return type in INTEGER_BITS;
}

export function isEncoded(type: KeyType): type is Encoding {
  return type in CODECS;
}

export function isFinerThanUnit(type: KeyType): boolean {
  return isEncoded(type) && CODECS[type].isFinerThanUnit;
}

/** `date` and `timestamp` keys hold what the clocks of the layout's zone show. */
export function holdsWallClock(type: KeyType): boolean {
  return type === "date" || type === "timestamp";
}

export function keyKind(type: KeyType): "time" | "integer" {
  return isIntegerKey(type) ? "integer" : "time";
}

export function integerDomain(type: IntegerKeyType): KeyRange {
  const half = 2n ** (INTEGER_BITS[type] - 1n);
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
  if (isIntegerKey(type)) return BigInt(text);
  if (isEncoded(type)) return CODECS[type].decode(text) * CODECS[type].unit;
  const match = TIMESTAMP.exec(text);
  if (!match) throw new Error(`PostgreSQL printed a ${type} in an unexpected form: ${text}`);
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
  if (isEncoded(type)) return CODECS[type].encode(floorDivide(key, CODECS[type].unit));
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
  const known = parsedBounds.get(type + bound);
  if (known) return known;
  const [, from, to] = RANGE_BOUND.exec(bound) ?? [];
  if (from === undefined || to === undefined) throw new Error(`Not a range bound: ${bound}`);
  const range = { from: parseKey(type, from), to: parseKey(type, to) };
  if (parsedBounds.size === MOST_REMEMBERED) parsedBounds.clear();
  parsedBounds.set(type + bound, range);
  return range;
}

/**
 * `neighbours` are the bounds of partitions that the range may touch. A UUID bound can lie within a
 * millisecond, so the neighbour's own text is used there.
 */
export function formatBound(
  type: KeyType,
  range: KeyRange,
  neighbours: readonly (KeyRange & { readonly bound: string })[] = [],
): string {
  const seam = (key: bigint, side: "from" | "to"): string => {
    const touching = isFinerThanUnit(type)
      ? neighbours.find((each) => each[side] === key)
      : undefined;
    const text = touching && RANGE_BOUND.exec(touching.bound)?.[side === "from" ? 1 : 2];
    return text ? literal(text) : keyLiteral(type, key);
  };
  return `FOR VALUES FROM (${seam(range.from, "to")}) TO (${seam(range.to, "from")})`;
}
