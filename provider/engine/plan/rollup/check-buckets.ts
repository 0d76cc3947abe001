import {
  hasOtherSource,
  hasSealedBuckets,
  rollsUpInto,
} from "../../inspect/questions/rollup-questions";
import { hasRows } from "../../inspect/questions/row-questions";
import { PgPartitionError } from "../../model/error";
import { microseconds } from "../../model/keys/calendar";
import { DAY_MS } from "../../model/keys/duration";
import { timeGrid } from "../../model/keys/grid";
import { nameOfKeyType } from "../../model/keys/key-type";
import type { Snapshot } from "../../model/snapshot/snapshot";
import type { StoredRollup } from "../../model/snapshot/table-record";
import { levelsOf } from "../../model/spec/layout-spec";
import { columnsOf, type RollupSpec } from "../../model/spec/rollup-spec";
import type { TableSpec } from "../../model/spec/table-spec";
import { identifier, identifierList, qualified } from "../../model/sql/quote";
import { isSameSqlAfterRename } from "../../model/sql/same-sql";
import { isStoredAs } from "../../model/stored-json";
import { type RangeLevel, timeZoneOf } from "../tree/level";

// Refuses whatever would make a rollup's new buckets disagree with those that it has written.

function refuse(message: string): never {
  throw new PgPartitionError("invalid", message);
}

/** `afresh` says that the target is empty, and that what is known of it no longer applies. */
export function checkTarget(
  spec: RollupSpec,
  level: RangeLevel,
  target: Snapshot,
  stored: StoredRollup | undefined,
): { afresh: boolean; warnings: string[] } {
  const { relation, table, ask, server } = target;
  const name = qualified(table);
  if (relation) assertColumnsFit(spec, target);
  if (server.catalog.version > 0) {
    if (ask(hasOtherSource(table, level.table)))
      refuse(
        `into: another table is rolled up into ${name}, and each would delete the other's rows. Name another.`,
      );
    if (ask(rollsUpInto(table, level.table)))
      refuse(
        `into: ${name} is rolled up into ${qualified(level.table)}, so rows would go round and round. Name another.`,
      );
  }
  if (!stored) return { afresh: false, warnings: [] };

  const isSealed = ask(hasSealedBuckets(stored, server.catalog.isCurrent)) === true;
  const objection = whyBucketsDisagree(stored, spec, level, target, isSealed);
  if (objection === undefined)
    return {
      afresh: false,
      warnings: isSealed && relation ? addedAggregates(stored.spec, spec) : [],
    };
  if (relation && ask(hasRows(table)) !== false) refuse(objection);
  return { afresh: true, warnings: [] };
}

function assertColumnsFit(spec: RollupSpec, target: Snapshot): void {
  const lacking = columnsOf(spec).filter((wanted) => !hasColumn(target, wanted));
  if (lacking.length > 0)
    throw new PgPartitionError(
      "missing",
      `into: ${qualified(target.table)} has no column ${identifierList(lacking)}. Add or rename it there, or name it as the table does.`,
    );
  const type =
    target.relation?.columns.find(({ column }) => column === spec.bucketColumn)?.type ?? "";
  if (!/^(timestamp|date)/.test(type))
    refuse(`bucketColumn: ${identifier(spec.bucketColumn)} is ${type}. Make it a timestamptz.`);
  if (type === "date" && spec.bucket.milliseconds > 0)
    refuse(
      `bucketColumn: ${identifier(spec.bucketColumn)} is a date, which has no time of day. Make it a timestamptz, or use buckets of whole days.`,
    );
}

function hasColumn({ relation }: Snapshot, name: string): boolean {
  return relation?.columns.some(({ column }) => column === name) ?? false;
}

function whyBucketsDisagree(
  stored: StoredRollup,
  spec: RollupSpec,
  level: RangeLevel,
  target: Snapshot,
  isSealed: boolean,
): string | undefined {
  const { spec: before, basis } = stored;
  const name = qualified(target.table);
  // A column that neither the rollup nor its target has any more has been renamed in both.
  const keepsGroups =
    before.groupBy.length === spec.groupBy.length &&
    before.groupBy.every((column) => spec.groupBy.includes(column) || !hasColumn(target, column));
  if (!isStoredAs(before.bucket, spec.bucket) || !keepsGroups)
    return `${name} holds buckets of another width or grouping, whose rows may be gone. To change bucket or groupBy, give another table as into.`;
  if (before.bucketColumn !== spec.bucketColumn && hasColumn(target, before.bucketColumn))
    return `bucketColumn: the buckets of ${name} are in ${identifier(before.bucketColumn)}. Rename that column too, or give another table as into.`;
  const hasOtherKey =
    basis &&
    (basis.keyType !== nameOfKeyType(level.key.type) ||
      (basis.column !== level.key.column && hasColumn(level, basis.column)));
  if (
    basis &&
    (hasOtherKey || !zonesAgree(stored, basis.zone, timeZoneOf(level), level.server.now))
  )
    return `${name} holds buckets by another key or time zone than ${qualified(level.table)} has now. Give another table as into.`;
  const changed = spec.aggregates.find(({ name: column, sql }) =>
    before.aggregates.some(
      (each) =>
        each.name === column &&
        !isSameSqlAfterRename(
          each.sql,
          sql,
          level.relation.columns.map(({ column }) => column),
        ),
    ),
  );
  return changed && isSealed
    ? `aggregates.${changed.name}: ${name} has buckets whose rows are gone, and in which it stands for other SQL. Give the new aggregate a column of its own.`
    : undefined;
}

function addedAggregates(before: RollupSpec, { aggregates, into }: RollupSpec): string[] {
  const added = aggregates
    .map(({ name }) => name)
    .filter((name) => !before.aggregates.some((each) => each.name === name));
  return added.length === 0
    ? []
    : [
        `In the sealed buckets of ${qualified(into)}, whose rows are gone, ${identifierList(added)} cannot be known and stays NULL.`,
      ];
}

/** Whether buckets begin at the same moments and have the same labels in both zones. */
function zonesAgree(
  { spec, basis }: StoredRollup,
  one: string,
  other: string,
  now: bigint,
): boolean {
  if (one === other) return true;
  const hasInstants = (basis?.labelType ?? "timestamptz") === "timestamptz";
  if (basis?.keyIsWallClock) return !hasInstants;
  const seasons = [0, 91, 182, 273].map((days) => now + microseconds(days * DAY_MS));
  const [first, second] = [one, other].map((zone) =>
    seasons.map((key) => timeGrid(spec.bucket, zone).cellAt(key).from).join(),
  );
  return hasInstants && first === second;
}

/** For a table's new spec. `columns` are those that the table will have. */
export function assertRollupsFit(
  { table, record, server }: Snapshot,
  { layout }: TableSpec,
  columns: readonly string[],
): void {
  const [before, after] = [record?.spec?.layout, layout].map((each) =>
    levelsOf(each).find((level) => level.type === "time"),
  );
  for (const rollup of before ? (record?.rollups ?? []) : []) {
    const hasOtherKey =
      before?.column !== after?.column &&
      (before?.expression !== undefined || columns.includes(before?.column ?? ""));
    const what =
      !after || hasOtherKey || levelsOf(layout).some(({ type }) => type === "integer")
        ? "the key that it is partitioned by"
        : !isStoredAs(before?.encoding ?? null, after.encoding ?? null)
          ? "the encoding of its key"
          : zonesAgree(
                rollup,
                rollup.basis?.zone ?? before?.timeZone ?? "UTC",
                after.timeZone,
                server.now,
              )
            ? undefined
            : "its timeZone";
    if (what)
      refuse(
        `partitionBy: the buckets of the rollup ${qualified(rollup.spec.into)} turn on ${what}, and new ones would disagree with them. Remove that Rollup and deploy. Then change ${qualified(table)}, and roll it up into another table.`,
      );
  }
}
