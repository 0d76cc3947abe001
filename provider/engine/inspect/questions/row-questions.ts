import { CODECS } from "../../model/keys/encoding";
import type { KeyRange } from "../../model/keys/key-range";
import { isEncoded, isIntegerKey, parseKey, type PartitionKey } from "../../model/keys/key-type";
import type { Question } from "../../model/snapshot/question";
import { identifier, qualified, type QualifiedName } from "../../model/sql/quote";

// What has to be read from the rows themselves.

export function hasRows(table: QualifiedName): Question<boolean> {
  return { sql: `SELECT EXISTS (SELECT FROM ${qualified(table)})` };
}

export function rowsWhere(table: QualifiedName, predicate: string): Question<number> {
  return { sql: `SELECT count(*) FROM ${qualified(table)} WHERE ${predicate}` };
}

/** The highest keys of the first of `tables` that hold enough rows. */
export function highestKeysIn(tables: readonly QualifiedName[], key: string): Question<bigint[]> {
  const column = identifier(key);
  const selects = tables.map(
    (table) => `(
      SELECT ${column}::bigint::text
      FROM ${qualified(table)} source
      WHERE ${column} IS NOT NULL
      ORDER BY source.${column} DESC
      LIMIT ${KEY_SAMPLE_SIZE})`,
  );
  return {
    sql: `ARRAY(SELECT * FROM (${selects.join(" UNION ALL ")}) keys LIMIT ${KEY_SAMPLE_SIZE})`,
    decode: (keys: string[]) => keys.map(BigInt),
  };
}

/** The lowest and the highest key of the rows that meet `predicate`, as a span; nothing if there are none. */
export function keySpan(
  table: QualifiedName,
  { column, type }: PartitionKey,
  predicate = "true",
): Question<KeyRange | undefined> {
  const key = identifier(column);
  const end = (order: string): string => `(
    SELECT ${key}::text
    FROM ${qualified(table)} source
    WHERE ${key} IS NOT NULL AND ${predicate}
    ORDER BY source.${key} ${order}
    LIMIT 1)`;
  return {
    sql: `ARRAY[${end("ASC")}, ${end("DESC")}]`,
    decode: ([low, high]: [string | null, string]) =>
      low === null ? undefined : { from: parseKey(type, low), to: parseKey(type, high) + 1n },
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
  { column, type }: PartitionKey,
  width: bigint,
  percent = 100,
): Question<RowGroup[]> {
  const key = identifier(column);
  const codec = isEncoded(type) ? CODECS[type] : undefined;
  const number =
    codec?.decodeSql(key) ??
    (isIntegerKey(type)
      ? `${key}::numeric`
      : `CASE WHEN isfinite(${key}) THEN date_part('epoch', ${key}) END`);
  const unit = codec?.unit ?? (isIntegerKey(type) ? 1n : 1_000_000n);
  const ordered = codec?.orderedSql(key) ?? key;
  const sample = percent < 100 ? `TABLESAMPLE SYSTEM (${percent}) REPEATABLE (0)` : "";
  return {
    sql: `ARRAY(
      SELECT json_build_array(
        count(*), min(${ordered})::text, max(${ordered})::text, bucket IS NOT NULL)
      FROM (
        SELECT ${key}, floor(${number} * ${unit} / ${width}.0) AS bucket
        FROM ${qualified(table)} ${sample}
      ) keys
      GROUP BY bucket
      ORDER BY bucket DESC
      LIMIT ${MAX_GROUPS})`,
    decode: (groups: [number, string, string, boolean][]) =>
      groups.map(([rows, low, high, usable]) => ({
        rows,
        span: usable ? { from: parseKey(type, low), to: parseKey(type, high) + 1n } : undefined,
      })),
  };
}

/** How many of a table's highest keys are read. Fewer rows than this can be strays; more cannot. */
export const KEY_SAMPLE_SIZE = 200;

/** Leaves out the tables that inherit from it. `predicate` calls the row `own`. */
export function ownRowsWhere(table: QualifiedName, predicate: string): Question<number> {
  return { sql: `SELECT count(*) FROM ONLY ${qualified(table)} own WHERE ${predicate}` };
}

/** A sample may miss a few rows, and those must not pass for none, so then all are counted. */
export function sampledRowsWhere(
  table: QualifiedName,
  predicate: string,
  percent: number,
): Question<number> {
  return {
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
  return { sql: `SELECT EXISTS (SELECT FROM ${qualified(table)} WHERE ${predicate})` };
}
