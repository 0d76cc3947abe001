import { hasOtherSource } from "../inspect/questions/record-questions";
import { queryRuns } from "../inspect/questions/row-questions";
import { idOf } from "../inspect/sql/relations";
import { PgPartitionError } from "../model/error";
import { holdsWallClock, isIntegerKey } from "../model/keys/key-type";
import type { Snapshot } from "../model/snapshot/snapshot";
import type { TableRecord } from "../model/snapshot/table-record";
import { levelsOf } from "../model/spec/layout-spec";
import type { ResourceIdentity } from "../model/spec/resource-identity";
import { columnsOf, describeRollup, type RollupSpec } from "../model/spec/rollup-spec";
import { call } from "../model/sql/call";
import {
  identifier,
  identifierList,
  literal,
  qualified,
  type QualifiedName,
  regclass,
} from "../model/sql/quote";
import { combine, type Plan } from "../model/step/plan";
import { recordStep, type Step, transaction } from "../model/step/step";
import { isStoredAs } from "../model/stored-json";
import { assemblePlan, timeoutsFrom } from "./assemble-plan";
import { belongsElsewhere } from "./claim";
import { planRollUps } from "./rollup/roll-up-steps";
import { rowSecurityAdvice } from "./rollup/row-security-advice";
import { startUndoWindow } from "./steps/bookkeeping";
import { createSchemaSql } from "./steps/whole-table";
import { awaitsConversion, existingTable } from "./tree/existing-table";
import { allLevels, isRangeLevel, type Level, type RangeLevel } from "./tree/level";

type Stored = TableRecord["rollups"][number];

function refuse(message: string): never {
  throw new PgPartitionError("invalid", message);
}

export interface DeclaredRollup {
  readonly spec: RollupSpec;
  /** Whether the same program lays the source out by time, which it may not have done yet. */
  readonly sourceIsDeclared: boolean;
}

export function notByTime(source: QualifiedName): PgPartitionError {
  return new PgPartitionError(
    "invalid",
    `source: a rollup needs a table that is partitioned by one time column, with only list or hash levels beside it, and ${qualified(source)} is not.`,
  );
}

/** Records a rollup, and brings it up to date. `target` is the snapshot of its `into`. */
export function planRollup(
  { spec, sourceIsDeclared }: DeclaredRollup,
  source: Snapshot,
  target: Snapshot,
  resource: ResourceIdentity,
): Plan {
  const { table, record, ask } = source;
  const timeouts = timeoutsFrom(record?.spec);
  if (awaitsConversion(source) || (sourceIsDeclared && isYetToBeConverted(source))) {
    const warning = `${qualified(table)} is not partitioned by time yet. The deployment that converts it starts the rollup.`;
    return assemblePlan(source, combine({ warnings: [warning] }), timeouts);
  }
  const top = existingTable(
    source,
    record?.spec?.layout,
    timeouts,
    "Create it first, or name what creates it in dependsOn.",
  );
  const level = timeLevel(top, spec, resource);
  const owner = target.record?.stack;
  if (!resource.takeOver && owner !== record?.stack && belongsElsewhere(owner, resource))
    throw new PgPartitionError(
      "privilege",
      `into: ${qualified(target.table)} belongs to the stack ${owner}, and a rollup overwrites rows. Name another table.`,
    );
  const select = selectSql(spec, level);
  ask(
    queryRuns(select, {
      schema: table.schema,
      blame: (message, namesMissingObject) =>
        new PgPartitionError(
          namesMissingObject ? "missing" : "invalid",
          `groupBy or aggregates: ${message}. Mend it to fit ${qualified(table)}.`,
        ),
    }),
  );
  const stored = record?.rollups.find((each) => each.target === target.relation?.oid);
  if (target.relation) assertTargetFits(spec, source, target, stored);

  const create = target.relation ? [] : [createTarget(spec, target, select, top.relation.owner)];
  const same = stored !== undefined && isStoredAs(stored.spec, spec);
  const save = same && stored.holder === resource.holder ? [] : [saveRollup(spec, resource, same)];
  return assemblePlan(
    source,
    combine({
      steps: [...create, ...save, ...(save.length > 0 ? [] : planRollUps(top))],
      warnings: rowSecurityAdvice(source, target),
    }),
    timeouts,
  );
}

function isYetToBeConverted({ relation, record }: Snapshot): boolean {
  if (relation?.kind !== "partitioned") return relation?.kind === "table";
  const types = levelsOf(record?.spec?.layout).map(({ type }) => type);
  return record?.spec !== undefined && !isByTime(types);
}

export function isByTime(layoutTypes: readonly string[]): boolean {
  return layoutTypes.includes("time") && !layoutTypes.includes("integer");
}

export function planRollupRemoval(source: Snapshot, holder: string): Plan {
  const held = source.record?.rollups.some((each) => each.holder === holder);
  const remove = recordStep("remove the rollup", [
    `DELETE FROM pgpartition.rollup WHERE holder = ${literal(holder)}`,
    // Partitions no longer wait for the rest of their bucket.
    startUndoWindow(source.table),
  ]);
  return assemblePlan(
    source,
    combine({ steps: held ? [remove] : [] }),
    timeoutsFrom(source.record?.spec),
  );
}

function timeLevel(top: Level, { bucket }: RollupSpec, resource: ResourceIdentity): RangeLevel {
  const { record } = top;
  const name = qualified(top.table);
  if (!record?.spec)
    throw new PgPartitionError(
      "missing",
      `source: no PartitionedTable manages ${name}. Declare one, and give it as the source.`,
    );
  if (
    !resource.takeOver &&
    belongsElsewhere(record.stack, resource) &&
    !record.rollups.some((each) => each.holder === resource.holder)
  )
    throw new PgPartitionError(
      "privilege",
      `source: ${name} belongs to the stack ${record.stack}. Declare the rollup there.`,
    );
  const levels = allLevels(top).filter(isRangeLevel);
  const [level] = levels;
  if (!level || levels.some(({ key }) => isIntegerKey(key.type) || key.column !== level.key.column))
    throw notByTime(top.table);
  if (level.key.type === "date" && bucket.milliseconds > 0)
    refuse(
      `bucket: the partition key of ${name} is a date, which has no time of day. Use whole days.`,
    );
  return level;
}

/** Has the target's columns and their types. The real query is written by `pgpartition.write_buckets`. */
function selectSql(
  { bucketColumn, groupBy, aggregates, source }: RollupSpec,
  { key }: RangeLevel,
): string {
  const groups = groupBy.map(identifier);
  const columns = [
    `NULL::${holdsWallClock(key.type) ? "timestamp" : "timestamptz"} AS ${identifier(bucketColumn)}`,
    ...groups,
    ...aggregates.map(({ name, sql }) => `${sql} AS ${identifier(name)}`),
  ];
  return `SELECT ${columns.join(", ")} FROM ${qualified(source)} GROUP BY ${["1", ...groups].join(", ")}`;
}

function assertTargetFits(
  spec: RollupSpec,
  source: Snapshot,
  { table, relation, ask, server }: Snapshot,
  stored: Stored | undefined,
): void {
  const name = qualified(table);
  const has = (wanted: string): boolean =>
    relation?.columns.some(({ column }) => column === wanted) ?? false;
  const lacking = columnsOf(spec).filter((wanted) => !has(wanted));
  if (lacking.length > 0)
    throw new PgPartitionError(
      "missing",
      `into: ${name} has no column ${identifierList(lacking)}. Add or rename it there, or name it as the table does.`,
    );
  const type = relation?.columns.find(({ column }) => column === spec.bucketColumn)?.type ?? "";
  if (!/^(timestamp|date)/.test(type))
    refuse(`bucketColumn: ${identifier(spec.bucketColumn)} is ${type}. Make it a timestamptz.`);
  if (server.catalog.version > 0 && ask(hasOtherSource(table, source.table)))
    refuse(
      `into: another table is rolled up into ${name}, and each would delete the other's rows. Name another.`,
    );
  if (stored && !keepsGrain(stored.spec, spec, has))
    refuse(
      `${name} holds buckets of another width or grouping, whose rows may be gone. To change bucket or groupBy, give another table as into.`,
    );
}

/** A group that neither the rollup nor its target has any more has been renamed in both. */
function keepsGrain(
  before: RollupSpec,
  { bucket, groupBy }: RollupSpec,
  targetHas: (column: string) => boolean,
): boolean {
  return (
    isStoredAs(before.bucket, bucket) &&
    before.groupBy.length === groupBy.length &&
    before.groupBy.every((column) => groupBy.includes(column) || !targetHas(column))
  );
}

function createTarget(
  { source, into, bucketColumn }: RollupSpec,
  { schema }: Snapshot,
  select: string,
  owner: string,
): Step {
  const name = qualified(into);
  return transaction("create-table", `create ${name}`, {
    preparation: [
      ...(schema ? [] : [createSchemaSql(into.schema, owner)]),
      `CREATE TABLE ${name} AS ${select} WITH NO DATA`,
      `CREATE INDEX ON ${name} (${identifier(bucketColumn)})`,
      `ALTER TABLE ${name} OWNER TO ${identifier(owner)}`,
      call("confine_new", into, source),
    ],
    creates: { schema: into.schema, tables: 1 },
  });
}

/** A rollup is known by its target, so a renamed resource keeps what has been sealed. */
function saveRollup(spec: RollupSpec, { stack, holder }: ResourceIdentity, same: boolean): Step {
  const target = regclass(spec.into);
  const again = `UPDATE pgpartition.rollup_member SET signature = '' WHERE signature IS NOT NULL
    AND rollup_id = (SELECT id FROM pgpartition.rollup WHERE target = ${target})`;
  return {
    ...recordStep(describeRollup(spec), [
      `DELETE FROM pgpartition.rollup WHERE holder = ${literal(holder)} AND target <> ${target}`,
      `INSERT INTO pgpartition.rollup (table_id, stack, holder, target, spec)
       VALUES (${idOf(spec.source)}, ${literal(stack)}, ${literal(holder)}, ${target}, ${literal(JSON.stringify(spec))})
       ON CONFLICT (target) DO UPDATE
       SET stack = excluded.stack, holder = excluded.holder, spec = excluded.spec`,
      ...(same ? [] : [again]),
    ]),
    replans: true,
  };
}
