import type { Snapshot } from "../model/snapshot/snapshot";
import { isRolling, keyColumnsOf, levelsOf } from "../model/spec/layout-spec";
import type { ResourceIdentity } from "../model/spec/resource-identity";
import type { TableSpec } from "../model/spec/table-spec";
import { qualified } from "../model/sql/quote";
import { combine, type Plan } from "../model/step/plan";
import { recordStep, type Step } from "../model/step/step";
import { isStoredAs } from "../model/stored-json";
import { advice, catalogAdvice, dumpAdvice } from "./advice";
import { assemblePlan } from "./assemble-plan";
import {
  afterClaim,
  assertSoleManager,
  isRecorded,
  leftBehindAdvice,
  managerAdvice,
  planClaim,
  planSuccession,
} from "./claim";
import { createOrRename, sourceOf, type TableSituation, withShape } from "./create-or-rename";
import { assertKeysFit, assertStructureKept, assertUniqueKeysFit } from "./layout/check-layout";
import { Namer } from "./layout/namer";
import { planRemovals } from "./layout/plan-fixed";
import { planLayout } from "./layout/plan-layout";
import { assertOwnsPartitions } from "./privileges";
import { planInheritedPolicy } from "./retention/confirm-policy";
import { planKeptDrops, planKeptReturns } from "./retention/plan-kept-tables";
import { planRestart } from "./retention/plan-restart";
import { planConversion } from "./rewrite/convert/plan-conversion";
import { withRewrites } from "./rewrite/mechanism/plan-rewrites";
import { planReshape } from "./rewrite/reshape/plan-reshape";
import { planRemoteColumns } from "./rewrite/tiers/remote-columns";
import { assertRollupsFit } from "./rollup/check-buckets";
import { lookAhead } from "./rules/look-ahead";
import { templateAdvice } from "./shape/common-objects";
import { planAccess } from "./shape/plan-access";
import { assertReferencesExist } from "./shape/plan-foreign-keys";
import { planIdentity } from "./shape/plan-identity";
import { assertMethodsExist } from "./shape/plan-indexes";
import { planInheritance } from "./shape/plan-inheritance";
import { planShape, type ShapePlan } from "./shape/plan-shape";
import { assertTemplateFits, planTemplate } from "./shape/plan-template";
import { notePace, recordLevel, saveSpec, setRelayout, setUndeclared } from "./steps/bookkeeping";
import { assertCitusCan, budgetAdvice } from "./tree/citus-limits";
import { existingTable } from "./tree/existing-table";
import { allLevels, isRangeLevel, type Level, levelAt } from "./tree/level";

const NO_SHAPE_CHANGE: ShapePlan = { steps: [], undeclared: [], warnings: [] };

/**
 * Brings a table to its spec. It never expires anything: the policy may be about to be loosened
 * later in the same deployment.
 */
export function planTable(
  spec: TableSpec,
  situation: TableSituation,
  resource: ResourceIdentity,
): Plan {
  const { normalized, target } = situation;
  const source = sourceOf(spec, situation);
  if (source !== target) planClaim(target, resource);
  const takeOver = planClaim(source, resource);
  const disowned = planInheritedPolicy(
    afterClaim(source, takeOver),
    situation.policyIsDeclared === true,
  );
  const claim = [...takeOver, ...planSuccession(source, resource), ...disowned];
  const { steps: placement, snapshot } = createOrRename(
    spec,
    withoutPolicy(afterClaim(source, takeOver), disowned.length > 0),
    situation,
  );
  const { record, relation } = snapshot;
  if (relation) assertSoleManager(snapshot);
  assertOwnsPartitions(snapshot);
  assertCitusCan(spec, {
    ...snapshot,
    relation: relation && withShape(relation, spec, normalized),
  });
  assertRollupsFit(
    snapshot,
    spec,
    spec.shape?.columns.map(({ name }) => name) ??
      relation?.columns.map(({ column }) => column) ??
      [],
  );
  const converting =
    relation &&
    placement.length === 0 &&
    planConversion(spec, { ...snapshot, relation }, situation, resource);
  if (converting)
    return assemblePlan(
      source,
      combine(
        { steps: claim, warnings: [...catalogAdvice(relation), ...dumpAdvice(snapshot)] },
        converting,
      ),
      spec,
    );
  const found = existingTable(
    { ...snapshot, relation: relation && withShape(relation, spec, normalized) },
    spec.layout,
    spec,
    "Without columns, your migrations create and rename it: run them first, or name them in dependsOn. Names are case-sensitive.",
  );
  assertSpecFits(spec, found);

  const actual = found.relation.shape;
  const shape =
    spec.shape && actual && normalized
      ? planShape(spec, spec.shape, found, actual, normalized)
      : NO_SHAPE_CHANGE;
  const access = planAccess(spec, found);
  const settled = placement.length + shape.steps.length + access.length === 0;
  const owner = spec.owner ?? found.relation.owner;
  const regridded = isRegridded(spec, record?.spec);
  const top = afterChanges(found, owner, regridded);

  // All that turns on the spec of the last deployment comes before this one is recorded.
  const factory = {
    spec,
    policy: record?.policy ?? situation.expectedPolicy,
    namer: new Namer(spec),
  };
  const changes = combine(
    {
      steps: [
        ...claim,
        ...planRestart(top),
        ...placement,
        ...shape.steps,
        ...planRemoteColumns(top, shape.steps.length > 0),
        ...access,
      ],
      warnings: shape.warnings,
    },
    settled ? planInheritance(top, !spec.shape) : {},
    { steps: planIdentity(top) },
    { steps: planTemplate(spec, top, shape.steps.length === 0) },
    {
      steps: allLevels(top).flatMap((level) =>
        level.layout && !isRolling(level.layout) ? planRemovals(factory, level, level.layout) : [],
      ),
    },
  );
  const { work: layout, levels } = planLayout(factory, top, {
    fixedLevels: true,
    relayout: regridded || record?.relayout === true,
  });
  const [overLimit] = layout.obstacles;
  if (overLimit) throw overLimit;

  const stored = { stack: record?.stack, holder: record?.specHolder, value: record?.spec };
  const recorded = claim.length + placement.length === 0 && isRecorded(stored, resource, spec);
  const adopting = source.relation !== undefined && !record?.spec;
  const save: Step = {
    ...recordStep(adopting ? `adopt ${qualified(spec.table)} as it is` : "record the layout", [
      ...saveSpec(spec, resource),
      setUndeclared(spec.table, shape.undeclared),
      ...(regridded ? [setRelayout(spec.table, true)] : []),
      ...recordCoverage(levels, regridded),
    ]),
    headline: !adopting && changes.steps.length + layout.steps.length > 0 ? "" : undefined,
  };
  const noting =
    record?.policy && record.cutoffsOwed && !record.conversion && layout.steps.length === 0;
  const note = {
    ...recordStep("note the cutoffs of the new layout", [notePace(spec.table)]),
    headline: "",
  };
  const reshaping = planReshape(regridded ? (levels[0] ?? top) : top, spec, record?.policy);
  if (reshaping.obstacles[0]) throw reshaping.obstacles[0];
  const wanted = combine(
    changes,
    { steps: recorded ? [] : [save] },
    layout,
    { steps: [...(noting ? [note] : []), ...planKeptReturns(top, spec)] },
    planKeptDrops(top, spec),
    reshaping,
  );
  const work = withRewrites(top, wanted, { spec, policy: record?.policy }, [
    "drain",
    "regroup",
    "reshape",
  ]);
  const isGrowing = source.relation !== undefined && (adopting || layout.steps.length > 0);
  const warnings = [
    ...advice(top, work),
    ...dumpAdvice(snapshot),
    ...(record?.spec ? [] : budgetAdvice(top, spec)),
    ...leftBehindAdvice(situation, source),
    ...(isGrowing ? templateAdvice(spec.template, top) : []),
    ...(adopting ? managerAdvice(snapshot) : []),
  ];
  const plan = assemblePlan(source, combine(work, { warnings }), spec);
  return { ...plan, table: spec.table, owner, timeouts: top.timeouts };
}

function withoutPolicy(snapshot: Snapshot, applies: boolean): Snapshot {
  const { record } = snapshot;
  return record && applies ? { ...snapshot, record: { ...record, policy: undefined } } : snapshot;
}

function assertSpecFits(spec: TableSpec, top: Level): void {
  // Only a key that was declared before can have been renamed since; any other is a mistake.
  const known = levelsOf(top.record?.spec?.layout).flatMap(keyColumnsOf);
  const layouts = levelsOf(spec.layout).map((layout, depth) =>
    keyColumnsOf(layout).every((column) => known.includes(column))
      ? (top.layouts[depth] ?? layout)
      : layout,
  );
  assertKeysFit({ ...top, layouts });
  assertStructureKept(top, levelsOf(spec.layout));
  assertTemplateFits(spec, top);
  if (!spec.shape) assertUniqueKeysFit(top);
  else {
    assertReferencesExist(top, spec.shape);
    assertMethodsExist(top, spec.shape);
  }
}

/** Whether partitions that were made ahead would now be cut, named or divided differently. */
function isRegridded(spec: TableSpec, previous: TableSpec | undefined): boolean {
  const gridOf = ({ layout, partitionName, partitionSchema }: TableSpec): unknown => [
    partitionName,
    partitionSchema,
    levelsOf(layout).map((level) => [
      level.type,
      isRolling(level) && [level.interval, level.origin],
      level.type === "time" && [
        level.timeZone,
        level.targetSize?.intervals.at(0),
        level.targetSize?.intervals.at(-1),
      ],
    ]),
  ];
  return (
    previous !== undefined &&
    levelsOf(spec.layout).some(isRolling) &&
    !isStoredAs(gridOf(spec), gridOf(previous))
  );
}

function afterChanges(top: Level, owner: string, regridded: boolean): Level {
  const { record } = top;
  const levels =
    record?.levels.map((level) => (regridded ? { ...level, chosenInterval: undefined } : level)) ??
    [];
  const relation = { ...top.relation, owner };
  return levelAt({ ...top, relation, record: record && { ...record, levels } }, relation) ?? top;
}

/** From here on, a hole below the horizon is drift. */
function recordCoverage(levels: readonly Level[], regridded: boolean): string[] {
  return levels.flatMap((level) => {
    if (
      !isRangeLevel(level) ||
      !level.layout ||
      level.path.some((above) => isRangeLevel(above.level))
    )
      return [];
    const { horizon } = lookAhead(level, level.layout);
    return recordLevel(level.table, level.parent, {
      set: { covered_until: horizon, chosen_interval: regridded ? null : undefined },
    });
  });
}
