import { cellsBack } from "../../model/keys/grid";
import { type KeyRange, overlap } from "../../model/keys/key-range";
import type { Policy } from "../../model/spec/policy-spec";
import type { TableSpec } from "../../model/spec/table-spec";
import type { Step } from "../../model/step/step";
import { isStoredAs } from "../../model/stored-json";
import { isPushedOut } from "../rules/drop-time";
import {
  bytesOf,
  countCutoff,
  isExpired,
  rangesCounted,
  rangesSized,
  retainedColumn,
  retentionOf,
} from "../rules/expiry";
import { lookAhead } from "../rules/look-ahead";
import { indexesOf } from "../rules/redeclaration";
import { forecastStep } from "../steps/forecast-step";
import { allLevels, isRangeLevel, keysReaching, type Level, type RangeLevel } from "../tree/level";

// `keepPartitions` and `maxSize` leave so much room, and what a deployment adds takes some of it.

/** Steps that do nothing but show the rows that are crowded out once `coming` follows `stored`. */
export function forecastCrowding(
  top: Level,
  stored: TableSpec | undefined,
  coming: TableSpec,
  policy: Policy,
): Step[] {
  const counted = allLevels(top)
    .filter(isRangeLevel)
    .flatMap((level) => countedOut(level, policy))
    .map(({ name }) => ({ table: name }));
  const sized = mayOutgrow(top, stored, coming, policy) ? [{ table: top.table, byKey: true }] : [];
  const summary = "expire what the table's change leaves no room for";
  return [...counted, ...sized].map((rows) => forecastStep(summary, rows, policy, top.server.now));
}

/** The partitions that are kept now, and lose their place to those from `start` or of a narrower interval. */
function countedOut(level: RangeLevel, policy: Policy): RangeLevel["ranges"] {
  const { keepPartitions } = policy;
  if (!level.layout || keepPartitions === undefined || keysReaching(level)) return [];
  const retention = retentionOf(level, policy);
  const { newest } = retention;
  if (newest === undefined) return [];
  const { grid, start } = lookAhead(level, level.layout);
  const cells = cellsBack(grid, newest, keepPartitions);
  const existing = rangesCounted(level).filter(({ from }) => from <= newest);
  const made = cells.filter(
    (cell, at) =>
      (at === 0 || (start !== undefined && cell.to > start)) &&
      !existing.some((each) => overlap(each, cell)),
  );
  const cutoff = countCutoff([...existing, ...made], keepPartitions, newest);
  // A count that grows as the interval narrows keeps the rows for as long as before.
  const spanNow = newest - (cells.at(-1)?.from ?? newest);
  const countBefore = BigInt(level.record?.policy?.keepPartitions ?? keepPartitions);
  const goesEarly = (range: KeyRange): boolean =>
    isPushedOut(level, range, policy) &&
    range.from <= newest &&
    spanNow < (countBefore - 1n) * (range.to - range.from);
  const goes = (range: KeyRange): boolean =>
    isExpired(range, { ...retention, cutoff: goesEarly(range) ? range.to : cutoff });
  return level.ranges.filter((range) => !isExpired(range, retention) && goes(range));
}

/** An index's size is not known until it is built, but is seldom more than its table's. */
function mayOutgrow(
  top: Level,
  stored: TableSpec | undefined,
  coming: TableSpec,
  policy: Policy,
): boolean {
  const column = retainedColumn(top, policy);
  if (!stored || policy.maxBytes === undefined || column === undefined) return false;
  const added = indexesOf(coming).filter(
    (index) => !indexesOf(stored).some((each) => isStoredAs(index, each)),
  );
  if (added.length === 0) return false;
  return (1 + added.length) * bytesOf(top, rangesSized(top, column)) > policy.maxBytes;
}
