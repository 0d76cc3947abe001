import type { Database } from "../database/connection/database";
import { hasState } from "../database/connection/sql-state";
import { inCronDatabase } from "../inspect/read-pg-cron";
import type { ScheduledJobs, StoredSchedule } from "../model/snapshot/declaration";
import type { DeployedResource } from "../model/spec/resource-identity";
import type { ScheduleSpec } from "../model/spec/schedule-spec";
import { literal } from "../model/sql/quote";
import { isStoredAs } from "../model/stored-json";
import { unscheduleOwnSql } from "../plan/schedule/pg-cron";
import type { JobPlan } from "../plan/schedule/plan-jobs";
import { saveDeclaration } from "../plan/steps/save-declaration";

async function runInCron(
  database: Database,
  home: string,
  statements: readonly string[],
): Promise<void> {
  await inCronDatabase(database, home, (cron) =>
    cron.write(() => ["SET LOCAL row_security = on", ...statements]),
  );
}

export async function unschedule(
  database: Database,
  { home, names }: ScheduledJobs,
): Promise<void> {
  await runInCron(database, home, [unscheduleOwnSql(names, database.settings.database)]).catch(
    (error: unknown) => {
      // pg_cron, or its database, has been removed with all its jobs.
      if (!hasState(error, "invalid_catalog_name", "invalid_schema_name", "undefined_table"))
        throw error;
    },
  );
}

export async function saveSchedule(
  database: Database,
  spec: ScheduleSpec,
  resource: DeployedResource,
  stored: StoredSchedule | undefined,
  { jobs, sql }: JobPlan,
): Promise<void> {
  const old = stored?.spec.jobs;
  if (old && !isStoredAs(old, jobs)) await unschedule(database, old);
  if (jobs && sql.length > 0) await runInCron(database, jobs.home, sql);
  const columns = {
    longest_gap: literal(`${spec.longestGapMs} milliseconds`),
    next_run_at: "now()",
  };
  await database.write(() => [
    saveDeclaration("schedule", { ...resource, spec: { declared: spec, jobs } }, stored, columns),
  ]);
}

export async function deleteSchedule(
  database: Database,
  { spec, holder }: StoredSchedule,
): Promise<void> {
  if (spec.jobs) await unschedule(database, spec.jobs);
  await database.write(() => [
    `DELETE FROM pgpartition.schedule WHERE holder = ${literal(holder)}`,
  ]);
}
