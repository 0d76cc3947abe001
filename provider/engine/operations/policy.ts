import { openStore } from "../apply/archive/open-store";
import { converge, type RunOptions } from "../apply/converge";
import { type Planned, planned, type Planner } from "../apply/planner";
import type { Database } from "../database/connection/database";
import { inspectOne } from "../inspect/inspect";
import { findTableOfHolder } from "../inspect/managed-tables";
import { readDatabase } from "../inspect/read-database";
import { readRecords } from "../inspect/snapshot/read-records";
import { readRelations } from "../inspect/snapshot/read-relations";
import { describePolicy } from "../model/describe/describe-policy";
import { InvalidArguments, PgPartitionError, unlessInvalid } from "../model/error";
import { placeOf } from "../model/spec/archive-spec";
import { encodingSchema } from "../model/spec/encoding-spec";
import {
  assertKeepFitsKey,
  type AwaitedRollup,
  type DeclaredLevel,
  parsePolicySpec,
  type PolicySpec,
} from "../model/spec/policy-spec";
import type { DeployedResource, ResourceIdentity } from "../model/spec/resource-identity";
import { parseTableName, type TableSpec } from "../model/spec/table-spec";
import { qualified, type QualifiedName, sameName } from "../model/sql/quote";
import { isStoredAs } from "../model/stored-json";
import { planPolicy } from "../plan/plan-policy";
import { planPolicyAfter } from "../plan/plan-policy-after";
import { planPolicyRemoval } from "../plan/plan-removal";
import { NO_UNIQUE_KEYS } from "../plan/rewrite/tiers/tier-problems";
import { planInWords, planOfSteps, type ResourcePlan } from "../report/resource-plan";
import type { InOrder } from "./in-order";
import { readTableOfHolder } from "./shared/read-table-of-holder";
import { restoreReferrers } from "./shared/restore-referrers";
import { review } from "./shared/review";

/** The table of a policy, as the same deployment is about to make it. */
export interface ComingTable {
  readonly spec: TableSpec;
  readonly holder?: string;
}

/** Whether deploying this policy would put an end to another resource's, which says something else. */
export function displacesPolicy(
  database: Database,
  { table, policy }: PolicySpec,
): Promise<boolean> {
  return readDatabase(database, async ({ session, server }) => {
    const [record] = await readRecords(session, server, [table]);
    return record?.policy !== undefined && !isStoredAs(record.policy, policy);
  });
}

/** A policy that is pointed at another table first lets go of the one it had. */
export async function applyPolicy(
  database: Database,
  spec: PolicySpec,
  resource: DeployedResource,
  options: RunOptions,
): Promise<void> {
  const planner = policyPlanner(spec, resource);
  const former = await readDatabase(database, async (reading) => {
    const held = await findTableOfHolder(reading, resource.holder);
    if (!held || sameName(held, spec.table)) return undefined;
    // If the new table is refused, the old one keeps its policy.
    await planner(reading);
    return held;
  });
  if (former) await removePolicy(database, former, resource.holder, options);
  await restoreReferrers(database, (await converge(database, planner, options)).snapshot, options);
}

export async function removePolicy(
  database: Database,
  lastKnownName: QualifiedName,
  holder: string,
  options: RunOptions,
): Promise<void> {
  const { snapshot } = await converge(
    database,
    policyRemovalPlanner(lastKnownName, holder),
    options,
  );
  await restoreReferrers(database, snapshot, options);
}

/** With `levels`, the policy is checked against the table that the same program declares. */
export function parsePolicy(
  args: unknown,
  table: {
    readonly levels?: readonly DeclaredLevel<unknown>[];
    readonly keyed?: boolean;
    readonly rollups?: readonly unknown[];
  },
): PolicySpec {
  const spec = {
    ...parsePolicySpec(args),
    rollups: table.rollups?.flatMap((each) => awaitedRollup(each) ?? []),
  };
  const remote = spec.policy.tiers.findIndex(({ server }) => server !== undefined);
  if (table.keyed === true && remote >= 0)
    throw new InvalidArguments([{ path: ["tiers", remote], message: NO_UNIQUE_KEYS }]);
  if (!table.levels) return spec;
  assertKeepFitsKey(
    spec.policy.keep,
    table.levels.map(({ type }) => type),
  );
  const declared = table.levels.map((level) => ({
    ...level,
    encoding: encodingSchema.safeParse(level.encoding).data,
  }));
  return { ...spec, declared };
}

/** Nothing for arguments that are wrong or not known: the rollup itself reports the former. */
function awaitedRollup(args: unknown): AwaitedRollup | undefined {
  const { into, aggregates } = (args ?? {}) as { into?: unknown; aggregates?: readonly string[] };
  return unlessInvalid(() => ({
    into: parseTableName(into),
    aggregates: (aggregates ?? []).map((name) => ({ name })),
  }));
}

/** Changes nothing, and throws what applying would throw. `coming` is "unknown" if the table changes in a way that cannot be told yet. */
export async function reviewPolicy(
  database: Database,
  spec: PolicySpec,
  resource: ResourceIdentity,
  {
    coming,
    preview,
  }: { coming?: ComingTable | "unknown"; preview?: { readonly changing: boolean } },
): Promise<ResourcePlan> {
  const known = coming === "unknown" ? undefined : coming;
  const planner =
    preview || known ? policyPreviewPlanner(spec, resource, known) : policyPlanner(spec, resource);
  const found = await review(database, planner, { sizes: preview?.changing });
  const advice = preview?.changing ? await archiveAdvice(spec) : [];
  const plan = coming === "unknown" ? { ...found.plan, isIncomplete: true } : found.plan;
  return planOfSteps({ ...found, plan, warnings: [...found.warnings, ...advice] });
}

/** The same as `reviewPolicy` gives, if `known` is of this very declaration, and of a table that has all its rollups. */
export function recallPolicy(
  known: InOrder,
  { table, policy, rollups = [] }: PolicySpec,
): ResourcePlan | undefined {
  const isSame = sameName(known.table, table) && isStoredAs(known.declaration, policy);
  return isSame && rollups.every(({ into }) => known.rollups.includes(qualified(into)))
    ? known.plan
    : undefined;
}

export function forecastPolicy({ table, policy }: PolicySpec): ResourcePlan {
  return planInWords(`${qualified(table)}: ${describePolicy(policy)}`);
}

/** The table that a policy holds, or nothing if that is gone. */
export function findTableOfPolicy(
  database: Database,
  lastKnownName: QualifiedName,
  holder: string,
): Promise<QualifiedName | undefined> {
  return readTableOfHolder(database, lastKnownName, holder, ({ table }) => table);
}

function policyPlanner(spec: PolicySpec, resource: ResourceIdentity): Planner {
  return async (reading): Promise<Planned> => {
    const snapshot = await inspectOne(reading, spec.table);
    return planned(reading, snapshot, () => planPolicy(spec, snapshot, resource));
  };
}

/** A table that the same deployment will rename is still found under its old name. */
function policyPreviewPlanner(
  spec: PolicySpec,
  resource: ResourceIdentity,
  coming?: ComingTable,
): Planner {
  return async (reading): Promise<Planned> => {
    const held = await findTableOfHolder(reading, resource.holder ?? coming?.holder);
    const [named] = await readRelations(reading.session, reading.server, [spec.table]);
    const table = named?.relation ? spec.table : (held ?? spec.table);
    const found = await inspectOne(reading, table);
    // What waits for a rollup is dropped by the same deployment, and so is shown.
    const snapshot = {
      ...found,
      record: found.record && { ...found.record, awaitedRollups: undefined },
    };
    const shown = { ...spec, table, rollups: [] };
    const left =
      held && resource.holder !== undefined && !sameName(held, table)
        ? [`${qualified(held)} loses this retention policy, and keeps all its rows from now on.`]
        : [];
    return planned(reading, snapshot, () => {
      const plan = coming
        ? planPolicyAfter(shown, snapshot, resource, coming.spec)
        : planPolicy(shown, snapshot, resource);
      return { ...plan, warnings: [...left, ...plan.warnings] };
    });
  };
}

function policyRemovalPlanner(lastKnownName: QualifiedName, holder: string): Planner {
  return async (reading): Promise<Planned> => {
    const table = (await findTableOfHolder(reading, holder)) ?? lastKnownName;
    const snapshot = await inspectOne(reading, table);
    return planned(reading, snapshot, () => planPolicyRemoval(snapshot, holder));
  };
}

/** Only a warning: the machine that previews need not be the one that exports. */
async function archiveAdvice({ policy }: PolicySpec): Promise<string[]> {
  const place = placeOf(policy.archive);
  try {
    if (place) (await openStore(place)).close();
    return [];
  } catch (error) {
    if (error instanceof PgPartitionError) return [error.message];
    throw error;
  }
}
