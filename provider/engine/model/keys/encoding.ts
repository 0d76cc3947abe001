// The ways to hold a time in a column of another type. The twin of routines/keys/encoding.sql.

interface Codec {
  /** The types of column that can hold it, the usual one first. */
  readonly columnTypes: readonly [string, ...string[]];
  /** The microseconds in one of the units that it counts since 1970. */
  readonly unit: bigint;
  /** Whether many values share a unit, so that another tool's bound may lie within one. */
  readonly isFinerThanUnit: boolean;
  /** The units of a value as PostgreSQL prints it. */
  decode(printed: string): bigint;
  /** The lowest value that has so many units. */
  encode(units: bigint): string;
  /** SQL for the units of a column, or NULL where its value holds no time. */
  decodeSql(column: string): string;
  /** SQL for a column in a form that has `min` and `max`. */
  orderedSql(column: string): string;
}

const epoch = (unit: bigint, ...narrowerTypes: string[]): Codec => ({
  columnTypes: ["bigint", "int8", ...narrowerTypes],
  unit,
  isFinerThanUnit: false,
  decode: BigInt,
  encode: String,
  decodeSql: (column) => `${column}::numeric`,
  orderedSql: (column) => column,
});

const uuidv7: Codec = {
  columnTypes: ["uuid"],
  unit: 1000n,
  isFinerThanUnit: true,
  decode: (printed) => BigInt(`0x${printed.slice(0, 8)}${printed.slice(9, 13)}`),
  encode(units) {
    const digits = (units > 0n ? units : 0n).toString(16).padStart(12, "0");
    return `${digits.slice(0, 8)}-${digits.slice(8)}-0000-0000-000000000000`;
  },
  decodeSql: (column) => `
    CASE WHEN substr(${column}::text, 15, 1) = '7'
      THEN ('x' || translate(left(${column}::text, 13), '-', ''))::bit(48)::bigint
    END`,
  orderedSql: (column) => `${column}::text COLLATE "C"`,
};

export const CODECS = {
  "epoch-seconds": epoch(1_000_000n, "integer", "int", "int4"),
  "epoch-milliseconds": epoch(1000n),
  "epoch-microseconds": epoch(1n),
  uuidv7,
} satisfies Record<string, Codec>;

export type Encoding = keyof typeof CODECS;

export const ENCODINGS = Object.keys(CODECS) as Encoding[];
