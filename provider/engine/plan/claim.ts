import {
  managersOf,
  type OtherManager,
  unreadableManagers,
} from "../inspect/questions/other-managers";
import { rootAbove, stackOfRelation } from "../inspect/questions/record-questions";
import { PgPartitionError, WrongStack } from "../model/error";
import type { Snapshot } from "../model/snapshot/snapshot";
import type { ResourceIdentity } from "../model/spec/resource-identity";
import { call } from "../model/sql/call";
import { identifier, qualified, type QualifiedName } from "../model/sql/quote";
import { recordStep, type Step } from "../model/step/step";
import { isStoredAs } from "../model/stored-json";
import { holdTable } from "./steps/bookkeeping";

/** Whether a table is another stack's, which `takeOver` alone can change. */
export function belongsElsewhere(
  owner: string | undefined,
  { stack, formerStack }: ResourceIdentity,
): owner is string {
  return owner !== undefined && ![stack, formerStack].includes(owner);
}

export function wrongStack(
  table: QualifiedName,
  owner: string,
  { stack }: ResourceIdentity,
): WrongStack {
  return new WrongStack(
    "refused",
    `${qualified(table)} belongs to the stack ${owner}, and this is ${stack}. Check that the connection names the right database. If it is a copy, such as staging restored from production, set takeOver: true.`,
  );
}

/** Refuses a table that belongs to another stack, or returns the step that takes it over. */
export function planClaim(snapshot: Snapshot, resource: ResourceIdentity): Step[] {
  const { table, record } = snapshot;
  const { stack, holder, takeOver } = resource;
  if (record?.stack === undefined) assertUnclaimed(snapshot, resource);
  if (!record || !belongsElsewhere(record.stack, resource)) return [];
  if (holder !== undefined && [record.specHolder, record.policyHolder].includes(holder)) return [];
  if (!takeOver) throw wrongStack(table, record.stack, resource);
  const policy = record.policy ? ", removing its retention policy" : "";
  return [recordStep(`take over from stack ${record.stack}${policy}`, [call("take_over", stack)])];
}

/** A name that nobody has may still be that of a renamed table, or of a part of one. */
function assertUnclaimed(
  { table, relation, server, ask }: Snapshot,
  resource: ResourceIdentity,
): void {
  if (!relation) return;
  const root = ask(rootAbove(relation.oid));
  if (root)
    throw new PgPartitionError(
      "invalid",
      `${qualified(table)} is a partition of ${qualified(root)}. Declare that table, with subpartitionBy or a policy's overrides.`,
    );
  const owner =
    (server.catalog.version > 0 ? ask(stackOfRelation(relation.oid)) : undefined) ?? undefined;
  if (!resource.takeOver && belongsElsewhere(owner, resource))
    throw wrongStack(table, owner, resource);
}

/** For a resource that is pointed at another table, while the one that it had stays. */
export function leftBehindAdvice(
  { former, target }: { readonly former?: Snapshot; readonly target: Snapshot },
  source: Snapshot,
): string[] {
  return former?.relation && source === target && former.record?.spec
    ? [
        `${qualified(former.table)} is no longer managed once this resource is for ${qualified(target.table)}. It keeps its rows and gets no more partitions, so its inserts may come to fail. To keep it going, declare it as a resource of its own.`,
      ]
    : [];
}

/** The snapshot as the steps of `planClaim` leave it. */
export function afterClaim(snapshot: Snapshot, claim: readonly Step[]): Snapshot {
  const { record } = snapshot;
  if (!record || claim.length === 0) return snapshot;
  return {
    ...snapshot,
    record: {
      ...record,
      policy: undefined,
      policyHolder: undefined,
      specHolder: undefined,
      remoteTables: [],
    },
  };
}

/** Whether the catalog already holds `value` for this resource. */
export function isRecorded(
  stored: { readonly stack?: string; readonly holder?: string; readonly value: unknown },
  { stack, holder }: ResourceIdentity,
  value: unknown,
): boolean {
  return stored.stack === stack && stored.holder === holder && isStoredAs(stored.value, value);
}

/** A renamed resource takes the table before anything can fail, so the old one's delete leaves it alone. */
export function planSuccession({ table, record }: Snapshot, resource: ResourceIdentity): Step[] {
  const { holder } = resource;
  if (holder === undefined || record?.specHolder === undefined || record.specHolder === holder)
    return [];
  return [
    {
      ...recordStep("take the table from the resource that had it", [holdTable(table, resource)]),
      headline: "",
    },
  ];
}

/** Two managers would each undo the other's work. */
export function assertSoleManager(snapshot: Snapshot): void {
  const { table } = snapshot;
  const other = managersOf(snapshot).find(({ manager }) => manager.active)?.manager;
  if (other) {
    throw new PgPartitionError(
      "refused",
      `${other.manager} manages ${qualified(table)} too. To hand it over, ${whoRuns(other)}: ${other.handOver}`,
    );
  }
}

/** What may still be managing a table that is being adopted. */
export function managerAdvice(snapshot: Snapshot): string[] {
  const resting = managersOf(snapshot).find(
    ({ manager }) => manager.manager === "pg_partman",
  )?.manager;
  return [
    ...unreadableManagers(snapshot),
    ...(resting
      ? [
          `pg_partman still has settings for ${qualified(snapshot.table)}, and run_maintenance(table) would create and expire partitions by them. To end that, ${whoRuns(resting)}: ${resting.handOver}`,
        ]
      : []),
  ];
}

function whoRuns({ administrator }: OtherManager): string {
  return administrator === undefined
    ? "run"
    : `have the administrator ${identifier(administrator)}, who owns its settings, run`;
}
