import type { Database, Session } from "../database/connection/database";
import { hasState } from "../database/connection/sql-state";
import { withConnection } from "../database/connection/with-connection";
import { PgPartitionError } from "../model/error";
import type { ScheduledJobs } from "../model/snapshot/declaration";
import type { FoundJob, PgCron } from "../model/snapshot/pg-cron";
import type { ReadTransaction } from "./read-database";

/** Jobs run as the role that logs in, since one that is only taken on may be unable to. */
export function inCronDatabase<Result>(
  database: Database,
  home: string,
  work: (database: Database) => Promise<Result>,
): Promise<Result> {
  return withConnection({ ...database.settings, database: home, role: undefined }, work);
}

/** pg_cron lives in one database of a cluster, and only some roles may read which. */
export async function findPgCron(
  database: Database,
  declaredHome: string | undefined,
): Promise<PgCron> {
  const configured = await database.read((session) =>
    session.query<{ setting: string }>(
      "SELECT setting FROM pg_settings WHERE name = 'cron.database_name'",
    ),
  );
  const usual = [
    database.settings.database,
    ...configured.map(({ setting }) => setting),
    "postgres",
  ];
  const candidates = [...new Set(declaredHome === undefined ? usual : [declaredHome])];
  for (const home of candidates) {
    const [found] = await inCronDatabase(database, home, (cron) =>
      cron.read((session) =>
        session.query<PgCron>(`
          SELECT
            current_database() AS home,
            extversion AS version,
            (SELECT setting FROM pg_settings WHERE name = 'cron.timezone') AS "timeZone",
            has_schema_privilege('cron', 'USAGE') AS "mayUse",
            EXISTS (
              SELECT FROM pg_proc
              WHERE proname = 'schedule_in_database' AND has_function_privilege(oid, 'EXECUTE')
            ) AS "mayScheduleElsewhere"
          FROM pg_extension
          WHERE extname = 'pg_cron'`),
      ),
    ).catch((error: unknown) => {
      if (
        declaredHome === undefined &&
        hasState(
          error,
          "invalid_catalog_name",
          "insufficient_privilege",
          "invalid_authorization_specification",
          "protocol_violation",
        )
      )
        return [];
      throw error;
    });
    if (found) return found;
  }
  throw new PgPartitionError(
    "missing",
    `pg_cron is not installed in ${candidates.map((each) => `"${each}"`).join(" or ")}. Either install it (add pg_cron to shared_preload_libraries, restart, and run CREATE EXTENSION pg_cron; name its database in cronDatabase), or set runner: "worker" and run \`pgpartition worker\`.`,
  );
}

export function readJobs(cron: Database, names: readonly string[]): Promise<FoundJob[]> {
  return cron.read(async (session) => {
    // pg_cron shows a role its own jobs by row security.
    await session.query("SET LOCAL row_security = on");
    return session.query<FoundJob>(
      `SELECT jobname::text AS name, schedule, command, j.database, active,
         CASE status WHEN 'failed' THEN coalesce(return_message, 'no reason is given') END AS failure,
         job_pid IS NOT NULL AS "hasStarted"
       FROM cron.job j
       LEFT JOIN LATERAL (
         SELECT status, return_message, job_pid
         FROM cron.job_run_details d
         WHERE d.jobid = j.jobid AND status IN ('succeeded', 'failed')
         ORDER BY runid DESC
         LIMIT 1
       ) last_run ON true
       WHERE username = current_user AND jobname::text = ANY ($1)`,
      [names],
    );
  });
}

/** Whether the role that logs in, and so a job, has the rights of the one that is taken on. */
export async function loginHasRole(session: Session): Promise<boolean> {
  const [row] = await session.query<{ inherits: boolean }>(
    "SELECT pg_has_role(session_user, current_user, 'USAGE') AS inherits",
  );
  return row?.inherits ?? false;
}

/** The pg_cron jobs that this login has scheduled, by the name of their resource. */
export async function readOwnSchedules({
  session,
}: ReadTransaction): Promise<{ name: string; jobs: ScheduledJobs }[]> {
  return session.query(`
    SELECT name, spec->'jobs' AS jobs
    FROM pgpartition.schedule
    WHERE spec#>>'{jobs,username}' = session_user
    ORDER BY name`);
}
