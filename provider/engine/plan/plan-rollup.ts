import { lacksIndexOn } from "../inspect/questions/rollup-questions";
import { queryRuns } from "../inspect/questions/row-questions";
import { PgPartitionError } from "../model/error";
import { holdsWallClock, isIntegerKey } from "../model/keys/key-type";
import type { Snapshot } from "../model/snapshot/snapshot";
import { levelsOf } from "../model/spec/layout-spec";
import type { ResourceIdentity } from "../model/spec/resource-identity";
import { describeRollup, type RollupSpec } from "../model/spec/rollup-spec";
import { call } from "../model/sql/call";
import { identifier, qualified, type QualifiedName, sameName } from "../model/sql/quote";
import { combine, type Plan } from "../model/step/plan";
import { recordStep, type Step, transaction } from "../model/step/step";
import { isStoredAs } from "../model/stored-json";
import { assemblePlan, timeoutsFrom } from "./assemble-plan";
import { belongsElsewhere } from "./claim";
import { checkTarget } from "./rollup/check-buckets";
import { planRollUps } from "./rollup/roll-up-steps";
import { rowSecurityAdvice } from "./rollup/row-security-advice";
import { startUndoWindow } from "./steps/bookkeeping";
import { createSchemaSql } from "./steps/whole-table";
import { awaitsConversion, existingTable } from "./tree/existing-table";
import { allLevels, isRangeLevel, type Level, type RangeLevel } from "./tree/level";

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
  if (target.relation?.distribution)
    throw new PgPartitionError(
      "invalid",
      `into: Citus keeps ${qualified(target.table)} on its workers, where a rollup cannot replace rows in one statement. Name a table that only the coordinator has.`,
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
  const stored = [...(record?.rollups ?? []), ...(record?.formerRollups ?? [])].find(
    (each) => sameName(each.spec.into, spec.into) || each.target === target.relation?.oid,
  );
  const { afresh, warnings } = checkTarget(spec, level, target, stored);
  const create = target.relation ? [] : [createTarget(spec, target, select, top.relation.owner)];
  const isSaved =
    stored?.holder === resource.holder && isStoredAs(stored?.spec, spec) && create.length === 0;
  const save = {
    ...recordStep(describeRollup(spec), [
      call("save_rollup", resource.holder ?? "", resource.stack, JSON.stringify(spec), afresh),
    ]),
    replans: true,
  };
  const slow =
    level.key.expression === undefined && ask(lacksIndexOn(top.relation.oid, level.key.column));
  const advice = [
    ...warnings,
    ...rowSecurityAdvice(source, target),
    ...(slow
      ? [
          `No index of ${qualified(table)} begins with ${identifier(level.key.column)}, so each pass of its rollup reads whole partitions. Add one.`,
        ]
      : []),
  ];
  return assemblePlan(
    source,
    combine(isSaved ? planRollUps(top) : { steps: [...create, save] }, { warnings: advice }),
    timeouts,
  );
}

/** What it has sealed stays known, for a later rollup into the same table. */
export function planRollupRemoval(source: Snapshot, holder: string): Plan {
  const { record, table } = source;
  const remove = recordStep("remove the rollup", [
    call("pause_rollup", holder),
    // Partitions no longer wait for the rest of their bucket.
    startUndoWindow(table),
  ]);
  const steps = record?.rollups.some((each) => each.holder === holder)
    ? [{ ...remove, replans: true }]
    : record?.rollups.length === 0
      ? (planRollUps(source).steps ?? [])
      : [];
  return assemblePlan(source, combine({ steps }), timeoutsFrom(record?.spec));
}

function isYetToBeConverted({ relation, record }: Snapshot): boolean {
  if (relation?.kind !== "partitioned") return relation?.kind === "table";
  const types = levelsOf(record?.spec?.layout).map(({ type }) => type);
  return record?.spec !== undefined && !isByTime(types);
}

export function isByTime(layoutTypes: readonly string[]): boolean {
  return layoutTypes.includes("time") && !layoutTypes.includes("integer");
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
    throw new PgPartitionError(
      "invalid",
      `bucket: the partition key of ${name} is a date, which has no time of day. Use whole days.`,
    );
  return level;
}

/** Has the target's columns and their types. The real query is in routines/rollups/row-sql.sql. */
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
