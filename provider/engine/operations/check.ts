import type { Database } from "../database/connection/database";
import { readDatabase } from "../inspect/read-database";
import { readFindings } from "../inspect/read-findings";
import { inCronDatabase, readJobs, readOwnSchedules } from "../inspect/read-pg-cron";
import { asTableFailure, PgPartitionError } from "../model/error";
import type { CheckResult, Finding, StatusOptions } from "../model/public/public-types";
import type { ScheduledJobs } from "../model/snapshot/declaration";
import { qualified } from "../model/sql/quote";
import { cannotReadCatalog } from "../plan/privileges";
import { describeFailure } from "../plan/schedule/plan-jobs";
import { withDatabase } from "./connect";
import { selectTables } from "./shared/select-tables";

/** Judges each table and task by `pgpartition.check()`. */
export function check(options: StatusOptions = {}): Promise<CheckResult> {
  return withDatabase(options.connection, (database) => checkDatabase(database, options.tables));
}

/** @internal Its types would ask users for those of `pg`. */
export async function checkDatabase(
  database: Database,
  tables?: readonly string[],
): Promise<CheckResult> {
  const only = tables?.length ? (await selectTables(database, tables)).map(qualified) : undefined;
  const [own, schedules] = await readDatabase(database, async (reading) => {
    const { server } = reading;
    if (server.catalog.access === "none")
      throw new PgPartitionError("privilege", cannotReadCatalog(server));
    if (server.catalog.version === 0) {
      throw new PgPartitionError(
        "missing",
        `Nothing is managed in database "${server.database}". Check the connection, or run \`pulumi up\` first.`,
      );
    }
    return [await readFindings(reading, only), await readOwnSchedules(reading)] as const;
  });
  const failing = await Promise.all(schedules.map((each) => checkJob(database, each)));
  const findings = [...failing.flat(), ...own];
  return { status: findings[0]?.status ?? "ok", findings };
}

/** A keeper that never starts leaves no trace in the journal, so pg_cron is asked. */
async function checkJob(
  database: Database,
  { name, jobs }: { name: string; jobs: ScheduledJobs },
): Promise<Finding[]> {
  // Coverage and the age of the last run still tell, if pg_cron cannot be reached.
  const [keeper] = await inCronDatabase(database, jobs.home, (cron) =>
    readJobs(cron, jobs.names.slice(0, 1)),
  ).catch((error: unknown) => {
    asTableFailure(error);
    return [];
  });
  const message = keeper && !keeper.hasStarted && describeFailure(keeper, jobs.username);
  return message
    ? [{ job: `schedule ${name}`, status: "critical", problem: "failed-run", message }]
    : [];
}
