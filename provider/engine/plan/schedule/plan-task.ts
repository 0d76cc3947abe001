import { describeTask } from "../../model/describe/describe-declaration";
import { instantOfMoment, toDate } from "../../model/keys/calendar";
import type { StoredTask } from "../../model/snapshot/declaration";
import { nextTime } from "../../model/spec/cron";
import type { DeployedResource, ResourceIdentity } from "../../model/spec/resource-identity";
import type { TaskSpec } from "../../model/spec/task-spec";
import { literal } from "../../model/sql/quote";
import type { DeclarationPlan } from "../../model/step/declaration-plan";
import { isStoredAs } from "../../model/stored-json";
import { saveDeclaration } from "../steps/save-declaration";

export function planTask(
  spec: TaskSpec,
  resource: ResourceIdentity,
  stored: StoredTask | undefined,
): Omit<DeclarationPlan, "warnings"> {
  const same = stored?.holder === resource.holder && isStoredAs(stored?.spec, spec);
  if (!needsNewRun(spec, stored))
    return { changes: same ? [] : ["record the task, without running it again"], sql: [] };
  return {
    changes: [same ? "queue the task again, which was cancelled or deleted" : describeTask(spec)],
    sql: [spec.sql],
  };
}

export function saveTaskSql(
  spec: TaskSpec,
  resource: DeployedResource,
  stored: StoredTask | undefined,
  now: Date,
): string[] {
  return [
    saveDeclaration("declared_task", { ...resource, spec }, stored),
    ...(needsNewRun(spec, stored)
      ? [...withdraw(resource.holder), queueSql(spec, resource, stored, now)]
      : []),
  ];
}

export function deleteTaskSql(holder: string): string[] {
  return [
    ...withdraw(holder),
    `DELETE FROM pgpartition.declared_task WHERE holder = ${literal(holder)}`,
  ];
}

function needsNewRun(spec: TaskSpec, stored: StoredTask | undefined): boolean {
  if (!stored) return true;
  if (stored.pending) return !isStoredAs(stored.spec, spec);
  // A task that has run once runs again only when what it does, or when, has changed.
  const work = ({ sql, at, repeat, remote }: TaskSpec): unknown => [sql, at, repeat, remote];
  return spec.repeat !== undefined || !isStoredAs(work(stored.spec), work(spec));
}

function queueSql(
  spec: TaskSpec,
  resource: DeployedResource,
  stored: StoredTask | undefined,
  now: Date,
): string {
  const start = spec.at === undefined ? now : toDate(instantOfMoment(spec.at, "UTC"));
  const keepsTime = isStoredAs([stored?.spec.at, stored?.spec.repeat], [spec.at, spec.repeat]);
  const cron = spec.repeat?.cron;
  const plan =
    (keepsTime ? stored?.pending : undefined) ??
    (cron ? nextTime(cron, start > now ? start : now) : undefined) ??
    start;
  const columns = {
    input: spec.sql,
    plan: plan.toISOString(),
    name: resource.name,
    repeat: spec.repeat?.every,
    cron,
    drift: spec.drift,
    timeout: spec.timeout,
    expires_after: spec.expiresAfter,
    '"group"': spec.group ?? resource.name,
    concurrency: spec.concurrency,
    priority: spec.priority,
    pause: spec.pause,
    delete_silent: spec.deleteSilent,
    remote: spec.remote,
    holder: resource.holder,
  };
  return `INSERT INTO pgpartition.task (${Object.keys(columns).join(", ")}) VALUES (${Object.values(columns).map(literal).join(", ")})`;
}

/** A run that is under way may finish. If it just has, the second statement sees the run that it queued. */
function withdraw(holder: string): string[] {
  return [
    `UPDATE pgpartition.task SET repeat = NULL, cron = NULL WHERE holder = ${literal(holder)} AND state IN ('planned', 'running')`,
    `DELETE FROM pgpartition.task WHERE holder = ${literal(holder)} AND state = 'planned'`,
  ];
}
