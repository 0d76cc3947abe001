import { PgPartitionError } from "../../model/error";
import type { ScheduledJobs } from "../../model/snapshot/declaration";
import type { CronJob, FoundJob, PgCron } from "../../model/snapshot/pg-cron";
import { dependsOnZone, spellForPgCron } from "../../model/spec/cron";
import type { ScheduleSpec } from "../../model/spec/schedule-spec";
import type { DeclarationPlan } from "../../model/step/declaration-plan";
import { scheduleSql, unscheduleSql, wantedJobs } from "./pg-cron";

export interface JobPlan extends DeclarationPlan {
  readonly jobs?: ScheduledJobs;
}

/** Refuses a schedule that this pg_cron cannot keep. */
export function assertCronKeeps(cron: PgCron, { schedule }: ScheduleSpec): void {
  if (schedule.endsWith("seconds") && /^1\.[0-4]\b/.test(cron.version)) {
    throw new PgPartitionError(
      "invalid",
      `schedule: pg_cron ${cron.version} runs a job once a minute at most. Use "* * * * *", or runner: "worker".`,
    );
  }
}

/** Brings the jobs that were `found` to the schedule. `theirs` is the role that scheduled them last. */
export function planJobs(
  spec: ScheduleSpec,
  target: string,
  jobs: ScheduledJobs & { readonly names: readonly [string, string] },
  found: readonly FoundJob[],
  theirs: string | undefined,
): JobPlan {
  const { home, username, names } = jobs;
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
  const faulty = wantedJobs(names, spellForPgCron(spec.schedule), target, home).filter(fault);
  return {
    jobs,
    changes: faulty.map(
      (job) => `schedule the pg_cron job "${job.name}" again, which ${fault(job) ?? ""}`,
    ),
    // Scheduling a job again would leave it disabled.
    sql: faulty.flatMap((job) => [unscheduleSql([job.name]), scheduleSql(job, home)]),
    warnings: [
      ...found.flatMap((job) => describeFailure(job, username) ?? []),
      ...(theirs !== undefined && theirs !== username
        ? [
            `The jobs of role "${theirs}" cannot be seen or removed by this one. Unschedule them as that role.`,
          ]
        : []),
    ],
  };
}

export function describeFailure(
  { name, failure, hasStarted }: FoundJob,
  username: string,
): string | undefined {
  if (failure === null) return undefined;
  const remedy = hasStarted
    ? ""
    : ` It did not start, so pg_cron most likely cannot log in as "${username}". Set cron.use_background_workers = on and restart; or have pg_hba.conf trust that login, or put its password in the server's .pgpass; or set runner: "worker".`;
  return `The last run of the pg_cron job "${name}" failed: ${failure.trim().replace(/\.?$/, ".")}${remedy}`;
}

export function zoneAdvice({ timeZone }: PgCron, { schedule }: ScheduleSpec): string[] {
  return timeZone === null || /^(etc\/)?(utc|gmt)$/i.test(timeZone) || !dependsOnZone(schedule)
    ? []
    : [
        `pg_cron reads this schedule in ${timeZone}, and a worker would read it in UTC. If UTC is meant, set cron.timezone to GMT, or runner: "worker".`,
      ];
}
