import { fitName } from "../../model/keys/partition-name";
import type { CronJob, PgCron } from "../../model/snapshot/pg-cron";
import { identifier, literal } from "../../model/sql/quote";

/** One lone CALL: pg_cron runs anything more in a transaction, where the keeper could not commit. */
const KEEPER_COMMAND = "CALL pgpartition.maintain()";

/** The statement that an administrator has to run first, if any. */
export function missingGrant(
  cron: PgCron,
  settings: { readonly username: string; readonly database: string },
): string | undefined {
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

/** Unscheduling a job that is not there is an error. */
export function unscheduleSql(names: readonly string[]): string {
  return `SELECT cron.unschedule(jobid) FROM cron.job WHERE username = current_user AND jobname IN (${names.map(literal).join(", ")})`;
}

/** A copy of a database on the same server knows the original's jobs as its own, and must leave them. */
export function unscheduleOwnSql(names: readonly string[], target: string): string {
  return `${unscheduleSql(names)} AND NOT EXISTS (
    SELECT FROM cron.job keeper
    JOIN pg_catalog.pg_database ON datname = keeper.database
    WHERE keeper.jobname = ${literal(names[0])} AND datname <> ${literal(target)})`;
}

export function scheduleSql({ name, schedule, command, database }: CronJob, home: string): string {
  const args = [name, schedule, command].map(literal).join(", ");
  return database === home
    ? `SELECT cron.schedule(${args})`
    : `SELECT cron.schedule_in_database(${args}, ${literal(database)})`;
}
