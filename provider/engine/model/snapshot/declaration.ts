import type { DeployedResource } from "../spec/resource-identity";
import type { ScheduleSpec } from "../spec/schedule-spec";
import type { TaskSpec } from "../spec/task-spec";

export type DeclarationTable = "schedule" | "declared_task";

export interface Declaration<Spec> extends Pick<DeployedResource, "stack" | "name" | "holder"> {
  readonly spec: Spec;
}

/** Where a schedule's jobs are, and whose: pg_cron shows a role only its own. */
export interface ScheduledJobs {
  readonly home: string;
  readonly username: string;
  readonly names: readonly string[];
}

export type StoredSchedule = Declaration<{
  readonly declared: ScheduleSpec;
  readonly jobs?: ScheduledJobs;
}>;

export interface StoredTask extends Declaration<TaskSpec> {
  /** When the run that is still to come, or under way, is planned for. */
  readonly pending?: Date;
}
