import { deleteSchedule, saveSchedule, unschedule } from "../apply/schedules";
import { ensureCatalog } from "../apply/upgrade-catalog";
import type { Database } from "../database/connection/database";
import { hasState } from "../database/connection/sql-state";
import { readDatabase } from "../inspect/read-database";
import { readDeclaration, readTableGaps } from "../inspect/read-declarations";
import { findPgCron, inCronDatabase, loginHasRole, readJobs } from "../inspect/read-pg-cron";
import { isReader, readServer } from "../inspect/snapshot/read-server";
import { describeSchedule } from "../model/describe/describe-declaration";
import { PgPartitionError } from "../model/error";
import type { StoredSchedule } from "../model/snapshot/declaration";
import type { DeployedResource, ResourceIdentity } from "../model/spec/resource-identity";
import { parseScheduleSpec, type ScheduleSpec } from "../model/spec/schedule-spec";
import { identifier } from "../model/sql/quote";
import { isStoredAs } from "../model/stored-json";
import { grantToInherit } from "../plan/privileges";
import { jobNames, missingGrant } from "../plan/schedule/pg-cron";
import { assertCronKeeps, type JobPlan, planJobs, zoneAdvice } from "../plan/schedule/plan-jobs";
import { scheduleAdvice } from "../plan/schedule/schedule-advice";
import { planInWords, planOfDeclaration, type ResourcePlan } from "../report/resource-plan";
import { withAccessChecked } from "./shared/review";

const read = (
  database: Database,
  resource: ResourceIdentity,
): Promise<StoredSchedule | undefined> =>
  readDatabase(database, (reading) => readDeclaration(reading, "schedule", resource));

export async function reviewSchedule(
  database: Database,
  spec: ScheduleSpec,
  resource: ResourceIdentity,
): Promise<ResourcePlan> {
  const stored = await read(database, resource);
  const reader = await database.read(isReader);
  const { changes, sql, warnings } = await readAndPlanJobs(
    database,
    spec,
    resource,
    stored,
    reader,
  );
  const recorded = stored?.holder === resource.holder && isStoredAs(stored?.spec.declared, spec);
  const plan = await readDatabase(database, async (reading) =>
    withAccessChecked(reading, {
      changes: recorded ? changes : [describeSchedule(spec)],
      sql,
      warnings: [
        ...warnings,
        ...(await readTableGaps(reading, spec.longestGapMs, stored?.holder)).flatMap((table) =>
          scheduleAdvice(table.spec, table.gapMs),
        ),
      ],
    }),
  );
  return planOfDeclaration(plan);
}

export function forecastSchedule(spec: ScheduleSpec): ResourcePlan {
  return planInWords(describeSchedule(spec));
}

export async function applySchedule(
  database: Database,
  spec: ScheduleSpec,
  resource: DeployedResource,
): Promise<void> {
  const stored = await read(database, resource);
  const plan = await readAndPlanJobs(database, spec, resource, stored, false);
  await ensureCatalog(database);
  await saveSchedule(database, spec, resource, stored, plan);
}

export async function removeSchedule(
  database: Database,
  spec: ScheduleSpec,
  resource: DeployedResource,
): Promise<void> {
  let stored: StoredSchedule | undefined;
  try {
    stored = await read(database, resource);
  } catch (error) {
    if (!hasState(error, "invalid_catalog_name") || spec.runner !== "pg_cron") throw error;
    // The database is gone, and its job would go on failing for ever.
    const { database: target, username } = database.settings;
    await unschedule(database, {
      home: spec.cronDatabase ?? "postgres",
      username,
      names: jobNames(target, resource.stack, resource.name),
    });
  }
  if (stored?.holder === resource.holder) await deleteSchedule(database, stored);
}

async function readAndPlanJobs(
  database: Database,
  spec: ScheduleSpec,
  resource: ResourceIdentity,
  stored: StoredSchedule | undefined,
  reader: boolean,
): Promise<JobPlan> {
  const nothing = { changes: [], sql: [], warnings: [] };
  const { database: target, username } = database.settings;
  const theirs = stored?.spec.jobs?.username;
  if (spec.runner === "worker") return nothing;
  if (reader && theirs !== undefined && theirs !== username) return nothing;

  const cron = await findPgCron(database, spec.cronDatabase);
  assertCronKeeps(cron, spec);
  const denied = missingGrant(cron, database.settings);
  if (denied && !reader) throw new PgPartitionError("privilege", denied);
  const { role } = database.settings;
  if (role !== undefined && !reader && !(await database.read(loginHasRole))) {
    const { version } = await database.read(readServer);
    throw new PgPartitionError(
      "privilege",
      `pg_cron runs the job as ${identifier(username)}, who does not inherit the rights of ${identifier(role)}. Run: ${grantToInherit(version, role, username)}; or set runner: "worker".`,
    );
  }
  const names = jobNames(target, resource.stack, resource.name);
  const found = denied
    ? []
    : await inCronDatabase(database, cron.home, (home) => readJobs(home, names));
  const plan = planJobs(spec, target, { home: cron.home, username, names }, found, theirs);
  return { ...plan, warnings: [...plan.warnings, ...zoneAdvice(cron, spec)] };
}

export { parseScheduleSpec };
