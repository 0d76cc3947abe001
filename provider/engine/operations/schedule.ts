import {
  type Declaration,
  type DeclarationPlan,
  ensureCatalog,
  readDeclaration,
  saveDeclaration,
  withAccessChecked,
} from "../apply/declarations";
import {
  type CronJob,
  findPgCron,
  inCronDatabase,
  jobNames,
  missingGrant,
  readJobs,
  runInCron,
  scheduleSql,
  unscheduleSql,
  wantedJobs,
} from "../apply/pg-cron";
import type { Database } from "../database/connection/database";
import { hasState } from "../database/connection/sql-state";
import { readDatabase, type ReadTransaction } from "../inspect/read-database";
import { isReader } from "../inspect/snapshot/read-server";
import { PgPartitionError } from "../model/error";
import type { DeployedResource, ResourceIdentity } from "../model/spec/resource-identity";
import type { ScheduleSpec } from "../model/spec/schedule-spec";
import type { TableSpec } from "../model/spec/table-spec";
import { literal } from "../model/sql/quote";
import { isStoredAs } from "../model/stored-json";
import { scheduleAdvice } from "../plan/schedule-advice";

/** Where a schedule's jobs are, and whose: pg_cron shows a role only its own. */
interface Jobs {
  readonly home: string;
  readonly username: string;
  readonly names: readonly string[];
}

type Stored = Declaration<{ readonly declared: ScheduleSpec; readonly jobs?: Jobs }>;

interface JobPlan extends DeclarationPlan {
  readonly jobs?: Jobs;
}

const read = (database: Database, resource: ResourceIdentity): Promise<Stored | undefined> =>
  readDatabase(database, (reading) => readDeclaration(reading, "schedule", resource));

export function describeSchedule({ schedule, runner }: ScheduleSpec): string {
  return `have ${runner === "worker" ? "`pgpartition worker`" : runner} run maintenance on the schedule "${schedule}"`;
}

export async function reviewSchedule(
  database: Database,
  spec: ScheduleSpec,
  resource: ResourceIdentity,
): Promise<DeclarationPlan> {
  const stored = await read(database, resource);
  const reader = await database.read(isReader);
  const { changes, sql, warnings } = await planJobs(database, spec, resource, stored, reader);
  const recorded = stored?.holder === resource.holder && isStoredAs(stored?.spec.declared, spec);
  return readDatabase(database, async (reading) =>
    withAccessChecked(reading, {
      changes: recorded ? changes : [describeSchedule(spec)],
      sql,
      warnings: [...warnings, ...(await tablesThatRunOut(reading, spec, stored))],
    }),
  );
}

export async function applySchedule(
  database: Database,
  spec: ScheduleSpec,
  resource: DeployedResource,
): Promise<void> {
  const stored = await read(database, resource);
  const { jobs, sql } = await planJobs(database, spec, resource, stored, false);
  await ensureCatalog(database);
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

export async function removeSchedule(
  database: Database,
  spec: ScheduleSpec,
  resource: DeployedResource,
): Promise<void> {
  let stored: Stored | undefined;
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
  if (stored?.holder !== resource.holder) return;
  if (stored.spec.jobs) await unschedule(database, stored.spec.jobs);
  await database.write(() => [
    `DELETE FROM pgpartition.schedule WHERE holder = ${literal(resource.holder)}`,
  ]);
}

async function unschedule(database: Database, { home, names }: Jobs): Promise<void> {
  await runInCron(database, home, [unscheduleSql(names)]).catch((error: unknown) => {
    // pg_cron, or its database, has been removed with all its jobs.
    if (!hasState(error, "invalid_catalog_name", "invalid_schema_name", "undefined_table"))
      throw error;
  });
}

async function planJobs(
  database: Database,
  spec: ScheduleSpec,
  resource: ResourceIdentity,
  stored: Stored | undefined,
  reader: boolean,
): Promise<JobPlan> {
  const nothing = { changes: [], sql: [], warnings: [] };
  const { database: target, username } = database.settings;
  const theirs = stored?.spec.jobs?.username;
  if (spec.runner === "worker") return nothing;
  if (reader && theirs !== undefined && theirs !== username) return nothing;

  const cron = await findPgCron(database, spec.cronDatabase);
  if (spec.schedule.endsWith("seconds") && /^1\.[0-4]\b/.test(cron.version)) {
    throw new PgPartitionError(
      "invalid",
      `schedule: pg_cron ${cron.version} runs a job once a minute at most. Use "* * * * *", or runner: "worker".`,
    );
  }
  const denied = missingGrant(cron, database);
  if (denied && !reader) throw new PgPartitionError("privilege", denied);
  const names = jobNames(target, resource.stack, resource.name);
  const found = denied
    ? []
    : await inCronDatabase(database, cron.home, (home) => readJobs(home, names));
  const fault = (job: CronJob): string | undefined => {
    const {
      active,
      schedule,
      command,
      database: runsIn,
    } = found.find(({ name }) => name === job.name) ?? {};
    if (active === undefined) return "is missing";
    if (!active) return "is disabled";
    return schedule === job.schedule && command === job.command && runsIn === job.database
      ? undefined
      : "was changed";
  };
  const faulty = wantedJobs(names, spec.schedule, target, cron.home).filter(fault);
  return {
    jobs: { home: cron.home, username, names },
    changes: faulty.map(
      (job) => `schedule the pg_cron job "${job.name}" again, which ${fault(job) ?? ""}`,
    ),
    // Scheduling a job again would leave it disabled.
    sql: faulty.flatMap((job) => [unscheduleSql([job.name]), scheduleSql(job, cron.home)]),
    warnings: [
      ...found.flatMap(({ name, failure }) =>
        failure ? `The last run of the pg_cron job "${name}" failed: ${failure.trim()}` : [],
      ),
      ...(theirs !== undefined && theirs !== username
        ? [
            `The jobs of role "${theirs}" cannot be seen or removed by this one. Unschedule them as that role.`,
          ]
        : []),
    ],
  };
}

async function tablesThatRunOut(
  { session, server }: ReadTransaction,
  spec: ScheduleSpec,
  stored: Stored | undefined,
): Promise<string[]> {
  if (server.catalog.version === 0) return [];
  const tables = await session.query<{ spec: TableSpec; gap: number }>(
    `SELECT spec, least($1, (SELECT extract(epoch FROM min(longest_gap)) * 1000 FROM pgpartition.schedule WHERE holder <> $2))::float8 AS gap
       FROM pgpartition.managed_table WHERE spec IS NOT NULL ORDER BY id`,
    [spec.longestGapMs, stored?.holder ?? ""],
  );
  return tables.flatMap(({ spec: table, gap }) => scheduleAdvice(table, gap));
}

/** The longest time between two runs of the most frequent schedule in the catalog. */
export async function scheduledGapMs({
  session,
  server,
}: ReadTransaction): Promise<number | undefined> {
  if (server.catalog.version === 0) return undefined;
  const [row] = await session.query<{ gap: number | null }>(
    "SELECT (extract(epoch FROM min(longest_gap)) * 1000)::float8 AS gap FROM pgpartition.schedule",
  );
  return row?.gap ?? undefined;
}
