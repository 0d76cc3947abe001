import type { ScheduleSpec } from "../spec/schedule-spec";
import type { TaskSpec } from "../spec/task-spec";

export function describeSchedule({ schedule, runner }: ScheduleSpec): string {
  return `have ${runner === "worker" ? "`pgpartition worker`" : runner} run maintenance on the schedule "${schedule}"`;
}

export function describeTask({ at, repeat, remote }: TaskSpec): string {
  const when = repeat?.cron
    ? `on the schedule "${repeat.cron}"`
    : repeat?.every
      ? `every ${repeat.every}`
      : "once";
  return `have a worker run the SQL ${when}${at ? `, from ${at}` : ""}${remote ? `, on the remote "${remote}"` : ""}`;
}
