import { deleteTask, saveTask } from "../apply/tasks/declared-task";
import { ensureCatalog } from "../apply/upgrade-catalog";
import type { Database } from "../database/connection/database";
import { readDatabase } from "../inspect/read-database";
import { readTask } from "../inspect/read-declarations";
import { whyScriptCommits } from "../inspect/why-script-commits";
import { toDate } from "../model/keys/calendar";
import type { DeployedResource, ResourceIdentity } from "../model/spec/resource-identity";
import { parseTaskSpec, type TaskSpec } from "../model/spec/task-spec";
import { type Script, splitScript } from "../model/sql/split-script";
import { planTask } from "../plan/schedule/plan-task";
import { planOfDeclaration, type ResourcePlan } from "../report/resource-plan";
import { withAccessChecked } from "./shared/review";

export { parseTaskSpec };

export async function reviewTask(
  database: Database,
  spec: TaskSpec,
  resource: ResourceIdentity,
): Promise<ResourcePlan> {
  const script = await splitScript(spec.sql);
  const plan = await readDatabase(database, async (reading) => {
    const planned = planTask(spec, resource, await readTask(reading, resource));
    // What a remote one names is in its own database.
    const commits =
      spec.remote === undefined && planned.sql.length > 0
        ? await whyScriptCommits(reading.session, script)
        : undefined;
    return withAccessChecked(reading, {
      ...planned,
      warnings: [
        ...scriptAdvice(script, commits, planned.sql.length > 0),
        ...(reading.server.direct || planned.sql.length === 0
          ? []
          : [
              "This connection goes through a transaction pooler, through which no task can run. Give the worker a direct connection, or a pooler in session mode.",
            ]),
      ],
    });
  });
  return planOfDeclaration(plan);
}

function scriptAdvice(
  { error, endsReadOnly }: Script,
  commits: string | undefined,
  isQueued: boolean,
): string[] {
  if (error)
    return [
      `sql: it does not parse (${error}), so the task will most likely fail. Correct the SQL.`,
    ];
  const cause = commits ?? (endsReadOnly && "it turns read-only on the way");
  return cause && isQueued
    ? [
        `sql: ${cause}, so the task runs at least once, and not exactly once: it is run again if its worker is killed. Make it safe to repeat.`,
      ]
    : [];
}

export function forecastTask(spec: TaskSpec, resource: ResourceIdentity): ResourcePlan {
  return planOfDeclaration({ ...planTask(spec, resource, undefined), warnings: [] });
}

export async function applyTask(
  database: Database,
  spec: TaskSpec,
  resource: DeployedResource,
): Promise<void> {
  await ensureCatalog(database);
  const [stored, now] = await readDatabase(
    database,
    async (reading) => [await readTask(reading, resource), toDate(reading.server.now)] as const,
  );
  await saveTask(database, spec, resource, stored, now);
}

export async function removeTask(database: Database, resource: DeployedResource): Promise<void> {
  const stored = await readDatabase(database, (reading) => readTask(reading, resource));
  if (stored?.holder === resource.holder) await deleteTask(database, stored.holder);
}
