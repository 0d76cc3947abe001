import { Database } from "../../database/connection/database";
import type { StoredTask } from "../../model/snapshot/declaration";
import type { DeployedResource } from "../../model/spec/resource-identity";
import type { TaskSpec } from "../../model/spec/task-spec";
import { deleteTaskSql, saveTaskSql } from "../../plan/schedule/plan-task";

export async function saveTask(
  database: Database,
  spec: TaskSpec,
  resource: DeployedResource,
  stored: StoredTask | undefined,
  now: Date,
): Promise<void> {
  await database.write(() => saveTaskSql(spec, resource, stored, now));
}

export async function deleteTask(database: Database, holder: string): Promise<void> {
  await database.write(() => deleteTaskSql(holder));
}
