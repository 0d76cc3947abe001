import type { Size } from "../../inspect/measure";
import { toDate } from "../keys/calendar";
import { formatKey, isEncoded, type KeyType } from "../keys/key-type";

export function count(amount: number, noun: string): string {
  return `${amount.toLocaleString("en-US")} ${noun}${amount === 1 ? "" : "s"}`;
}

/** In PostgreSQL's units, so that it agrees with `pg_size_pretty`. */
export function formatBytes(bytes: number): string {
  const units = ["kB", "MB", "GB", "TB"];
  const power = units.findLastIndex((_, at) => bytes >= 1024 ** (at + 1));
  if (power < 0) return count(bytes, "byte");
  const amount = bytes / 1024 ** (power + 1);
  return `${amount < 10 ? Number(amount.toFixed(1)) : Math.round(amount)} ${units[power] ?? ""}`;
}

export function totalSize(sizes: readonly Size[]): Size {
  const known = sizes.every(({ rows }) => rows !== undefined);
  return {
    bytes: sizes.reduce((sum, { bytes }) => sum + bytes, 0),
    rows: known ? sizes.reduce((sum, { rows = 0 }) => sum + rows, 0) : undefined,
    exact: sizes.every(({ exact }) => exact),
  };
}

export function formatSize({ rows, bytes, exact }: Size): string {
  const amount =
    rows === undefined ? "rows not counted" : `${exact ? "" : "about "}${count(rows, "row")}`;
  // Rows that are counted by their keys have no table to measure.
  return bytes === 0 && rows !== 0 ? amount : `${amount}, ${formatBytes(bytes)}`;
}

export function formatInstant(instant: bigint): string {
  return `${toDate(instant).toISOString().slice(0, 19).replace("T", " ")} UTC`;
}

/** A bound for reading: midnight UTC is just its date. */
export function shortKey(type: KeyType, key: bigint): string {
  return formatKey(isEncoded(type) ? "timestamptz" : type, key).replace(/ 00:00:00(\+00)?$/, "");
}

/** Names may hold anything; shown raw, some characters would act on a terminal or forge a line. */
export function printable(line: string): string {
  return line
    .replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, (character) =>
      character === "\t"
        ? character
        : `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
    )
    .replaceAll("<{%", "<\\u007b%");
}
