import { toDate } from "../keys/calendar";
import { formatKey, type KeyType, shownAs } from "../keys/key-type";
import type { Size } from "../snapshot/size";
import { count, formatBytes } from "../text";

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
  return formatKey(shownAs(type), key).replace(/ 00:00:00(\+00)?$/, "");
}
