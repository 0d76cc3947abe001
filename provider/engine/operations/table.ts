import { converge, type RunOptions } from "../apply/converge";
import { type Planned, planned, type Planner } from "../apply/planner";
import type { Database } from "../database/connection/database";
import { hasState } from "../database/connection/sql-state";
import { explainOn } from "../inspect/explain";
import { inspect, inspectOne, otherTable } from "../inspect/inspect";
import { findTableOfHolder } from "../inspect/managed-tables";
import { normalizeSql } from "../inspect/normalize-sql";
import { readDatabase } from "../inspect/read-database";
import { scheduledGapMs } from "../inspect/read-declarations";
import { describeLayout } from "../model/describe/describe-layout";
import { PgPartitionError } from "../model/error";
import type { Snapshot } from "../model/snapshot/snapshot";
import type { Policy } from "../model/spec/policy-spec";
import type { DeployedResource, ResourceIdentity } from "../model/spec/resource-identity";
import {
  checkTableFields,
  type OnDelete,
  onDeleteOf,
  parseTableName,
  parseTableSpec,
  type TableSpec,
} from "../model/spec/table-spec";
import { qualified, type QualifiedName, sameName } from "../model/sql/quote";
import { isStoredAs } from "../model/stored-json";
import { sourceOf } from "../plan/create-or-rename";
import { addExpiry } from "../plan/plan-policy-after";
import { planTableRemoval } from "../plan/plan-removal";
import { planTable } from "../plan/plan-table";
import { gapByLastPass, programGapMs, scheduleAdvice } from "../plan/schedule/schedule-advice";
import { emptyDatabase } from "../plan/tree/empty-database";
import { planInWords, planOfSteps, type ResourcePlan } from "../report/resource-plan";
import { tableOutputs } from "../report/table-outputs";
import type { InOrder } from "./in-order";
import { readTableOfHolder } from "./shared/read-table-of-holder";
import { review } from "./shared/review";

export { checkTableFields, onDeleteOf, parseTableName, parseTableSpec };
export type { RunOptions };

export interface DeclaredTable {
  readonly spec: TableSpec;
  /** The policy that the same deployment is about to give the table. */
  readonly expectedPolicy?: Policy;
  /** Whether the program gives it a policy, or may. */
  readonly policyIsDeclared?: boolean;
}

/** Present when a plan is for a person to read. */
export interface PreviewOptions {
  /** Whether the host is about to create or update the resource. If not, only warnings are wanted. */
  readonly changing: boolean;
  /** The `schedule` of each MaintenanceSchedule that the program has for this connection. */
  readonly schedules: readonly unknown[];
  /** For a table: its policy is changing too, and that plan shows what expires. */
  readonly policyIsPlanned?: boolean;
}

export async function applyTable(
  database: Database,
  { spec, ...program }: DeclaredTable,
  resource: DeployedResource,
  options: RunOptions,
): Promise<void> {
  await converge(database, tablePlanner(spec, resource, program), options);
}

/** Changes nothing, and throws what applying would throw. */
export async function reviewTable(
  database: Database,
  { spec, ...program }: DeclaredTable,
  resource: ResourceIdentity,
  { formerName, preview }: { formerName?: QualifiedName; preview?: PreviewOptions },
): Promise<ResourcePlan> {
  const withExpiry = preview?.changing && !preview.policyIsPlanned;
  const planner = tablePlanner(spec, resource, { ...program, formerName, withExpiry });
  const found = await review(database, planner, { sizes: preview?.changing });
  const advice = preview
    ? scheduleAdvice(
        spec,
        programGapMs(preview.schedules) ??
          (await readDatabase(database, scheduledGapMs)) ??
          gapByLastPass(found.snapshot, spec),
      )
    : [];
  return planOfSteps({ ...found, warnings: [...found.warnings, ...advice] });
}

/** The same as `reviewTable` gives, if `known` is of this very declaration. */
export function recallTable(
  known: InOrder,
  { spec }: DeclaredTable,
  preview: PreviewOptions | undefined,
): ResourcePlan | undefined {
  if (!sameName(known.table, spec.table) || !isStoredAs(known.declaration, spec)) return undefined;
  const advice = preview
    ? scheduleAdvice(spec, programGapMs(preview.schedules) ?? known.gapMs)
    : [];
  return { ...known.plan, warnings: [...known.plan.warnings, ...advice] };
}

/** The plan for a database that cannot be asked yet, and is taken not to have the table. */
export function forecastTable(
  { spec, expectedPolicy }: DeclaredTable,
  resource: ResourceIdentity,
  preview: PreviewOptions | undefined,
): ResourcePlan {
  const warnings = preview ? scheduleAdvice(spec, programGapMs(preview.schedules)) : [];
  if (!spec.shape)
    return planInWords(
      `${qualified(spec.table)}: lay out ${describeLayout(spec.layout)}`,
      warnings,
    );
  const plan = planTable(spec, { target: emptyDatabase(spec.table), expectedPolicy }, resource);
  return planOfSteps({ plan, sizes: new Map(), warnings });
}

/** The outputs of the table that a resource holds, or nothing if that is gone. */
export function readTable(
  database: Database,
  lastKnownName: QualifiedName,
  holder: string,
): Promise<Record<string, unknown> | undefined> {
  return readTableOfHolder(database, lastKnownName, holder, tableOutputs);
}

export async function removeTable(
  database: Database,
  lastKnownName: QualifiedName,
  holder: string,
  atMost: OnDelete,
  options: RunOptions,
): Promise<void> {
  const planner: Planner = async (reading) => {
    const table = (await findTableOfHolder(reading, holder)) ?? lastKnownName;
    const snapshot = await inspectOne(reading, table, { shapes: true });
    return planned(reading, snapshot, () => planTableRemoval(snapshot, holder, atMost));
  };
  await converge(database, planner, options).catch((cause: unknown) => {
    if (!hasState(cause, "has_rows")) throw cause;
    throw new PgPartitionError(
      "refused",
      `${qualified(lastKnownName)} has rows, so it was not dropped. Set onDelete to "keep" to leave the table in place, or to "drop" to delete its rows, and run \`pulumi up\` first. To rename a table, change its name and not its resource's.`,
      { cause },
    );
  });
}

interface TablePlanning extends Omit<DeclaredTable, "spec"> {
  /** Stands in for the catalog's word when the resource has no holder to look up. */
  readonly formerName?: QualifiedName;
  /** For a preview: also show what the policy in force then takes. */
  readonly withExpiry?: boolean;
}
/** Inspects the table, and plans it. It runs again whenever the last plan may be out of date. */
export function tablePlanner(
  spec: TableSpec,
  resource: ResourceIdentity,
  { formerName, withExpiry = false, ...program }: TablePlanning = {},
): Planner {
  return async (reading): Promise<Planned> => {
    const held = (await findTableOfHolder(reading, resource.holder)) ?? formerName;
    const names = held && !sameName(held, spec.table) ? [spec.table, held] : [spec.table];
    const [target, former] = (await inspect(reading, names, { shapes: true })) as [
      Snapshot,
      Snapshot?,
    ];
    const relation = target.relation ?? former?.relation;
    const other = await otherTable(reading, target);
    const normalized =
      spec.shape &&
      (await normalizeSql(
        explainOn(reading.session),
        spec.table.schema,
        spec.shape,
        relation?.shape,
      ));
    return planned(reading, { ...target, relation }, () => {
      const situation = { target, former, other, normalized, ...program };
      const plan = planTable(spec, situation, resource);
      return withExpiry ? addExpiry(plan, sourceOf(spec, situation), spec) : plan;
    });
  };
}
