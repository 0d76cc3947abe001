import type { Database } from "../database/connection/database";
import { hasState } from "../database/connection/sql-state";
import { withConnection } from "../database/connection/with-connection";
import { PgPartitionError } from "../model/error";
import { fitName } from "../model/keys/partition-name";
import { identifier, literal } from "../model/sql/quote";

/** One lone CALL: pg_cron runs anything more in a transaction, where the keeper could not commit. */
const KEEPER_COMMAND = "CALL pgpartition.maintain()";

export interface CronJob {
  readonly name: string;
  readonly schedule: string;
  readonly command: string;
  readonly database: string;
}

export interface PgCron {
  /** The database that pg_cron lives in. */
  readonly home: string;
  readonly version: string;
  readonly mayUse: boolean;
  readonly mayScheduleElsewhere: boolean;
}

export interface FoundJob extends CronJob {
  readonly active: boolean;
  /** Why its last run failed, if it did. */
  readonly failure: string | null;
}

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
          SELECT current_database() AS home, extversion AS version, has_schema_privilege('cron', 'USAGE') AS "mayUse",
                 EXISTS (SELECT FROM pg_proc WHERE proname = 'schedule_in_database' AND has_function_privilege(oid, 'EXECUTE')) AS "mayScheduleElsewhere"
            FROM pg_extension WHERE extname = 'pg_cron'`),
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

/** The statement that an administrator has to run first, if any. */
export function missingGrant(cron: PgCron, { settings }: Database): string | undefined {
  const role = identifier(settings.username);
  const grants = [
    !cron.mayUse && `GRANT USAGE ON SCHEMA cron TO ${role}`,
    cron.home !== settings.database &&
      !cron.mayScheduleElsewhere &&
      `GRANT EXECUTE ON FUNCTION cron.schedule_in_database TO ${role}`,
  ].filter(Boolean);
  return grants.length > 0
    ? `Role ${role} may not schedule jobs. In database "${cron.home}", run: ${grants.join("; ")}`
    : undefined;
}

/** Names are unique for a role across the cluster, so they include the database. */
export function jobNames(
  target: string,
  stack: string,
  resource: string,
): [keeper: string, pruner: string] {
  const stem = `pgpartition ${target} ${stack} ${resource}`;
  return [fitName(stem), fitName(`${stem} history`)];
}

/** The keeper, and a job that prunes its history, which pg_cron never does. */
export function wantedJobs(
  [keeper, pruner]: readonly [string, string],
  schedule: string,
  target: string,
  home: string,
): CronJob[] {
  const prune = `DELETE FROM cron.job_run_details WHERE command IN (${literal(KEEPER_COMMAND)}, current_query()) AND coalesce(end_time, start_time) < now() - interval '7 days'`;
  return [
    { name: keeper, schedule, command: KEEPER_COMMAND, database: target },
    { name: pruner, schedule: "17 3 * * *", command: prune, database: home },
  ];
}

export function readJobs(cron: Database, names: readonly string[]): Promise<FoundJob[]> {
  return cron.read(async (session) => {
    // pg_cron shows a role its own jobs by row security.
    await session.query("SET LOCAL row_security = on");
    return session.query<FoundJob>(
      `SELECT jobname::text AS name, schedule, command, database, active,
              (SELECT CASE status WHEN 'failed' THEN return_message END FROM cron.job_run_details d
                WHERE d.jobid = j.jobid AND end_time IS NOT NULL ORDER BY runid DESC LIMIT 1) AS failure
         FROM cron.job j WHERE username = current_user AND jobname::text = ANY ($1)`,
      [names],
    );
  });
}

/** Unscheduling a job that is not there is an error. */
export function unscheduleSql(names: readonly string[]): string {
  return `SELECT cron.unschedule(jobid) FROM cron.job WHERE username = current_user AND jobname IN (${names.map(literal).join(", ")})`;
}

export function scheduleSql({ name, schedule, command, database }: CronJob, home: string): string {
  const args = [name, schedule, command].map(literal).join(", ");
  return database === home
    ? `SELECT cron.schedule(${args})`
    : `SELECT cron.schedule_in_database(${args}, ${literal(database)})`;
}

export async function runInCron(
  database: Database,
  home: string,
  statements: readonly string[],
): Promise<void> {
  await inCronDatabase(database, home, (cron) =>
    cron.write(() => ["SET LOCAL row_security = on", ...statements]),
  );
}
