import { PgPartitionError } from "../../model/error";
import { type Comparable, keySql } from "../../model/keys/bound";
import { wholePart } from "../../model/keys/encoding";
import type { KeyRange } from "../../model/keys/key-range";
import {
  codecOf,
  isIntegerKey,
  type KeyType,
  parseKey,
  type PartitionKey,
} from "../../model/keys/key-type";
import type { Question } from "../../model/snapshot/question";
import { qualified, type QualifiedName } from "../../model/sql/quote";

// What has to be read from the rows themselves.

export function hasRows(table: QualifiedName): Question<boolean> {
  return {
    reads: table,
    sql: `SELECT EXISTS (SELECT 1 FROM ${qualified(table)} LIMIT 1)`,
  };
}

export function rowsWhere(table: QualifiedName, predicate: string): Question<number> {
  return {
    reads: table,
    sql: `SELECT count(*) FROM ${qualified(table)} WHERE ${predicate}`,
  };
}

/** The keys of a table's rows as the one column `key`, so that no name of the user's can clash with ours. */
const keysOf = (table: QualifiedName, key: Comparable, rest = ""): string =>
  `(SELECT ${keySql(key)} FROM ${qualified(table)} ${rest}) keys (key)`;

/** A `numeric` can also be NaN, infinite, or beyond the keys that stand for MINVALUE and MAXVALUE. */
const isCountable = (type: KeyType): string =>
  type === "numeric" ? "key BETWEEN -1e28 AND 1e28" : "key IS NOT NULL";

/** The highest keys of the first of `tables` that hold enough rows. */
export function highestKeysIn(
  tables: readonly QualifiedName[],
  key: PartitionKey,
): Question<bigint[]> {
  const selects = tables.map(
    (table) => `(
      SELECT key::text
      FROM ${keysOf(table, key)}
      WHERE ${isCountable(key.type)}
      ORDER BY keys.key DESC
      LIMIT ${KEY_SAMPLE_SIZE})`,
  );
  return {
    reads: tables[0],
    sql: `ARRAY(SELECT * FROM (${selects.join(" UNION ALL ")}) highest LIMIT ${KEY_SAMPLE_SIZE})`,
    decode: (keys: string[]) => keys.map(wholePart),
  };
}

/** SQL for `key` as a number, or NULL where it is no usable one. */
function numberSql(type: KeyType): string {
  if (isIntegerKey(type)) return `CASE WHEN ${isCountable(type)} THEN floor(key::numeric) END`;
  return (
    codecOf(type)?.decodeSql("key") ??
    "CASE WHEN isfinite(key) THEN date_part('epoch', key) * 1e6::float8 END"
  );
}

function callsFunctions(type: KeyType): Question<never>["declared"] {
  const schema = codecOf(type)?.schema;
  const blame = (complaint: string): PgPartitionError =>
    new PgPartitionError(
      "invalid",
      `partitionBy.encoding: decode failed on a key: ${complaint}. Have it return NULL for a key that holds no time.`,
    );
  return schema === undefined ? undefined : { schema, blame };
}

/** The lowest and the highest key of the rows that meet `predicate`, as a span; nothing if there are none. */
export function keySpan(
  table: QualifiedName,
  key: PartitionKey,
  predicate = "true",
): Question<KeyRange | undefined> {
  const { type } = key;
  const declared = callsFunctions(type);
  const end = (order: string): string => `(
    SELECT (${declared ? numberSql(type) : "key"})::text
    FROM ${keysOf(table, key, `WHERE ${predicate}`)}
    WHERE ${isCountable(type)}
    ORDER BY keys.key ${order}
    LIMIT 1)`;
  const read = (printed: string): bigint =>
    declared ? wholePart(printed) : parseKey(type, printed);
  return {
    reads: table,
    sql: `ARRAY[${end("ASC")}, ${end("DESC")}]`,
    decode: ([low, high]: [string | null, string | null]) =>
      low === null || high === null ? undefined : { from: read(low), to: read(high) + 1n },
    declared,
  };
}

/** Rows whose keys lie close together. Those that have no usable key form a group with no span. */
export interface RowGroup {
  readonly span?: KeyRange;
  readonly rows: number;
}

const MAX_GROUPS = 20_000;

/** Groups the rows of a table by key, highest first, into groups at most `width` wide. */
export function rowsByKey(
  table: QualifiedName,
  key: PartitionKey,
  width: bigint,
  percent = 100,
): Question<RowGroup[]> {
  const { type } = key;
  // The number of a timestamp is quick to find, and too coarse for the ends of a span.
  const isNative = !isIntegerKey(type) && !codecOf(type);
  const exact = isNative ? "key" : "number";
  const read = (printed: string): bigint =>
    isNative ? parseKey(type, printed) : wholePart(printed);
  const sample = percent < 100 ? `TABLESAMPLE SYSTEM (${percent}) REPEATABLE (0)` : "";
  return {
    reads: table,
    sql: `ARRAY(
      SELECT pg_catalog.json_build_array(count(*), min(${exact})::text, max(${exact})::text, count(bucket) > 0)
      FROM (SELECT key, ${numberSql(type)} AS number FROM ${keysOf(table, key, sample)} ${isNative ? "" : "OFFSET 0"}) numbered,
        LATERAL (SELECT floor(number OPERATOR(pg_catalog./) ${width}.0)) grouped (bucket)
      GROUP BY bucket
      ORDER BY min(bucket) DESC
      LIMIT ${MAX_GROUPS})`,
    decode: (groups: [number, string, string, boolean][]) =>
      groups.map(([rows, low, high, usable]) => ({
        rows,
        span: usable ? { from: read(low), to: read(high) + 1n } : undefined,
      })),
    declared: callsFunctions(type),
  };
}

/** The values of a key in the rows that meet `predicate`, as text. */
export function distinctKeys(
  table: QualifiedName,
  key: Comparable,
  predicate: string,
  most: number,
): Question<string[]> {
  return {
    reads: table,
    sql: `ARRAY(
      SELECT key::text
      FROM ${keysOf(table, key, `WHERE ${predicate}`)}
      WHERE key IS NOT NULL
      GROUP BY keys.key
      ORDER BY count(*) DESC, keys.key
      LIMIT ${most})`,
  };
}

/** How many of a table's highest keys are read. Fewer rows than this can be strays; more cannot. */
export const KEY_SAMPLE_SIZE = 200;

/** Leaves out the tables that inherit from it. `predicate` calls the row `own`. */
export function ownRowsWhere(table: QualifiedName, predicate: string): Question<number> {
  return {
    reads: table,
    sql: `SELECT count(*) FROM ONLY ${qualified(table)} own WHERE ${predicate}`,
  };
}

/** A sample may miss a few rows, and those must not pass for none, so then all are counted. */
export function sampledRowsWhere(
  table: QualifiedName,
  predicate: string,
  percent: number,
): Question<number> {
  return {
    reads: table,
    sql: `
      SELECT CASE
        WHEN count(*) > 0 THEN round(count(*) * 100 / ${percent})
        ELSE (${rowsWhere(table, predicate).sql})
      END
      FROM ${qualified(table)} TABLESAMPLE SYSTEM (${percent}) REPEATABLE (0)
      WHERE ${predicate}`,
  };
}

/** Reads no row, and fails if the server would refuse the query. */
export function queryRuns(
  select: string,
  declared: Question<number>["declared"],
): Question<number> {
  return { sql: `SELECT count(*) FROM (${select} LIMIT 0) tried`, declared };
}

export function hasRowsWhere(table: QualifiedName, predicate: string): Question<boolean> {
  return {
    reads: table,
    sql: `SELECT EXISTS (SELECT 1 FROM ${qualified(table)} WHERE ${predicate} LIMIT 1)`,
  };
}
