import { mayCreateIn } from "../../inspect/questions/catalog-questions";
import { PgPartitionError } from "../../model/error";
import { RANGE_CHECK } from "../../model/snapshot/relation";
import { isRolling } from "../../model/spec/layout-spec";
import { MAX_NEW_PARTITIONS } from "../../model/spec/limits";
import { call } from "../../model/sql/call";
import { identifier, qualified } from "../../model/sql/quote";
import { combine, type Work } from "../../model/step/plan";
import {
  recordStep,
  tablesCreatedBy,
  transaction,
  type TransactionStep,
} from "../../model/step/step";
import { isExpired, retentionOf } from "../rules/expiry";
import { strayRanges } from "../rules/waiting-rows";
import { setRelayout } from "../steps/bookkeeping";
import { exclusiveLocks } from "../steps/locks";
import { createSchemaSql } from "../steps/whole-table";
import { isRangeLevel, type Level, levelsBelow } from "../tree/level";
import { descendants } from "../tree/partitions";
import type { PartitionFactory } from "./build-partition";
import { partitionsForNewValues } from "./plan-auto-list";
import { type LevelPlan, planDefault } from "./plan-default";
import { planFixed } from "./plan-fixed";
import { planRanges } from "./plan-ranges";
import { planRelayout } from "./plan-relayout";
import { rewriteOf } from "./replacement";

export interface LayoutOptions {
  /** Maintenance leaves declared partitions to `pulumi up`. */
  readonly fixedLevels: boolean;
  readonly relayout: boolean;
}

/** The work at every level, and each level as that leaves it. */
export function planLayout(
  factory: PartitionFactory,
  top: Level,
  options: LayoutOptions,
): { readonly work: Work<TransactionStep>; readonly levels: readonly Level[] } {
  const outcomes = visit(factory, top, options);
  const work = combine(...outcomes.map((each) => each.work));
  const tables = tablesCreatedBy(work.steps);
  const nested = top.layouts.length > 1 && tables > MAX_NEW_PARTITIONS;
  const done = options.relayout
    ? [
        {
          ...recordStep("finish the change of layout", [setRelayout(top.table, false)]),
          headline: "",
          replans: factory.spec.reshapeHistory,
        },
      ]
    : [];
  return {
    work: nested
      ? combine({ obstacles: [overLimit(top)] })
      : combine({ steps: [...dropLeftovers(top), ...createSchema(factory, top, tables)] }, work, {
          steps: done,
        }),
    levels: outcomes.map(({ level }) => level),
  };
}

function visit(factory: PartitionFactory, before: Level, options: LayoutOptions): LevelPlan[] {
  const { work, level } = planLevel(factory, before, options);
  const retention = isRangeLevel(level) ? retentionOf(level, factory.policy) : undefined;
  const below = levelsBelow(level).filter(({ path }) => {
    const { from, to } = path.at(-1)?.via ?? {};
    return (
      !retention || from === undefined || to === undefined || !isExpired({ from, to }, retention)
    );
  });
  return [{ work, level }, ...below.flatMap((each) => visit(factory, each, options))];
}

function planLevel(
  factory: PartitionFactory,
  before: Level,
  { fixedLevels, relayout }: LayoutOptions,
): LevelPlan {
  if (isRangeLevel(before) && before.layout) {
    const { layout } = before;
    const relaid = relayout ? planRelayout(factory, before, layout) : { work: {}, level: before };
    const ranges = planRanges(factory, relaid.level, layout, "relaidUntil" in relaid ? relaid : {});
    const draining = strayRanges(before, [...before.ranges, ...before.expired]).length > 0;
    const { work, level } = planDefault(factory, relaid.level, draining || isBeingDrained(before));
    return { work: combine(relaid.work, ranges, work), level };
  }
  if (!before.layout || isRolling(before.layout)) return { work: {}, level: before };
  const added = partitionsForNewValues(before, before.layout);
  const layout =
    before.layout.type === "list"
      ? {
          ...before.layout,
          partitions: [...(fixedLevels ? before.layout.partitions : []), ...added],
        }
      : before.layout;
  if (!fixedLevels) {
    const steps = added.length > 0 ? planFixed(factory, before, layout).work.steps : [];
    return { work: { steps }, level: before };
  }
  const fixed = planFixed(factory, before, layout);
  const { work, level } = planDefault(
    factory,
    fixed.level,
    (fixed.work.steps ?? []).length > 0 || isBeingDrained(before),
  );
  return { work: combine(fixed.work, work), level };
}

function dropLeftovers({ relation }: Level): TransactionStep[] {
  return relation.ownChecks.flatMap(({ relation: oid, name }) => {
    const partition = descendants(relation).find((each) => each.oid === oid);
    if (!partition || name.startsWith(RANGE_CHECK)) return [];
    return transaction(
      "alter-partition",
      `drop the check ${name} that an interrupted run left on ${qualified(partition.name)}`,
      {
        subject: qualified(partition.name),
        locks: exclusiveLocks(partition),
        statements: [call("lift_fence", partition.name, name)],
      },
    );
  });
}

function createSchema(
  { spec }: PartitionFactory,
  { ask, table, relation, server }: Level,
  tables: number,
): TransactionStep[] {
  const schema = spec.partitionSchema ?? table.schema;
  if (tables === 0 || schema === table.schema || ask(mayCreateIn(schema, server.role))?.length)
    return [];
  const owner = relation.owner === server.role ? undefined : relation.owner;
  return [
    transaction("create-table", `create the schema ${identifier(schema)}`, {
      preparation: [createSchemaSql(schema, owner)],
    }),
  ];
}

function overLimit({ table }: Level): PgPartitionError {
  return new PgPartitionError(
    "refused",
    `${qualified(table)} would need more than 10,000 new partitions over all its levels, which is the limit for one plan. Set a later start, a smaller premake, or fewer partitions at some level.`,
  );
}

function isBeingDrained(level: Level): boolean {
  return (
    level.defaultPartition !== undefined && rewriteOf(level, level.defaultPartition) !== undefined
  );
}
