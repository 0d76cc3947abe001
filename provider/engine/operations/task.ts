import {
  type Declaration,
  type DeclarationPlan,
  ensureCatalog,
  readDeclaration,
  saveDeclaration,
  withAccessChecked,
} from "../apply/declarations";
import type { Database } from "../database/connection/database";
import { readDatabase, type ReadTransaction } from "../inspect/read-database";
import { instantOfMoment, toDate } from "../model/keys/calendar";
import { nextTime } from "../model/spec/cron";
import type { DeployedResource, ResourceIdentity } from "../model/spec/resource-identity";
import type { TaskSpec } from "../model/spec/task-spec";
import { literal } from "../model/sql/quote";
import { splitScript } from "../model/sql/split-script";
import { isStoredAs } from "../model/stored-json";

interface TaskState {
  readonly stored?: Declaration<TaskSpec>;
  /** When the run that is still to come, or under way, is planned for. */
  readonly pending?: Date;
  /** Whether a new run has to be queued. */
  readonly due: boolean;
}

export function describeTask({ at, repeat, remote }: TaskSpec): string {
  const when = repeat?.cron
    ? `on the schedule "${repeat.cron}"`
    : repeat?.every
      ? `every ${repeat.every}`
      : "once";
  return `have a worker run the SQL ${when}${at ? `, from ${at}` : ""}${remote ? `, on the remote "${remote}"` : ""}`;
}

async function readTaskState(
  reading: ReadTransaction,
  spec: TaskSpec,
  resource: ResourceIdentity,
): Promise<TaskState> {
  const stored = await readDeclaration<TaskSpec>(reading, "declared_task", resource);
  if (!stored) return { due: true };
  const [run] = await reading.session.query<{ plan: Date }>(
    "SELECT plan FROM pgpartition.task WHERE holder = $1 AND state IN ('planned', 'running') ORDER BY id DESC",
    [stored.holder],
  );
  // A task that has run once runs again only when what it does, or when, has changed.
  const work = ({ sql, at, repeat, remote }: TaskSpec): unknown => [sql, at, repeat, remote];
  const due = run
    ? !isStoredAs(stored.spec, spec)
    : spec.repeat !== undefined || !isStoredAs(work(stored.spec), work(spec));
  return { stored, pending: run?.plan, due };
}

export async function reviewTask(
  database: Database,
  spec: TaskSpec,
  resource: ResourceIdentity,
): Promise<DeclarationPlan> {
  const { error } = await splitScript(spec.sql);
  return readDatabase(database, async (reading) => {
    const { stored, due } = await readTaskState(reading, spec, resource);
    const same = stored?.holder === resource.holder && isStoredAs(stored?.spec, spec);
    const change = due
      ? same
        ? "queue the task again, which was cancelled or deleted"
        : describeTask(spec)
      : "record the task, without running it again";
    return withAccessChecked(reading, {
      changes: same && !due ? [] : [change],
      sql: due ? [spec.sql] : [],
      warnings: error
        ? [`sql: it does not parse (${error}), so the task will most likely fail.`]
        : [],
    });
  });
}

export async function applyTask(
  database: Database,
  spec: TaskSpec,
  resource: DeployedResource,
): Promise<void> {
  await ensureCatalog(database);
  const { stored, pending, due, now } = await readDatabase(database, async (reading) => ({
    ...(await readTaskState(reading, spec, resource)),
    now: toDate(reading.server.now),
  }));
  const start = spec.at === undefined ? now : toDate(instantOfMoment(spec.at, "UTC"));
  const keepsTime = isStoredAs([stored?.spec.at, stored?.spec.repeat], [spec.at, spec.repeat]);
  const cron = spec.repeat?.cron;
  const plan =
    (keepsTime ? pending : undefined) ??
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
  const queue = `INSERT INTO pgpartition.task (${Object.keys(columns).join(", ")}) VALUES (${Object.values(columns).map(literal).join(", ")})`;
  await database.write(() => [
    saveDeclaration("declared_task", { ...resource, spec }, stored),
    ...(due ? [...withdraw(resource.holder), queue] : []),
  ]);
}

export async function removeTask(database: Database, resource: DeployedResource): Promise<void> {
  const stored = await readDatabase(database, (reading) =>
    readDeclaration(reading, "declared_task", resource),
  );
  if (stored?.holder !== resource.holder) return;
  await database.write(() => [
    ...withdraw(stored.holder),
    `DELETE FROM pgpartition.declared_task WHERE holder = ${literal(stored.holder)}`,
  ]);
}

/** A run that is under way may finish. If it just has, the second statement sees the run that it queued. */
function withdraw(holder: string): string[] {
  return [
    `UPDATE pgpartition.task SET repeat = NULL, cron = NULL WHERE holder = ${literal(holder)} AND state IN ('planned', 'running')`,
    `DELETE FROM pgpartition.task WHERE holder = ${literal(holder)} AND state = 'planned'`,
  ];
}
