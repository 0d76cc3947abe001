import * as pulumi from "@pulumi/pulumi";
import type { ConnectionArgs } from "./connection-args";
import { declareSchedule } from "./declared-schedules";
import { namedInputs } from "./managed-by";
import { providerStub } from "./provider-stub";
import { echoOf, resolveInputs } from "./resolved-inputs";
import { showPlan } from "./show-plan";

export interface MaintenanceScheduleArgs {
  /** A cron expression in UTC, such as `"0 * * * *"` or `"@hourly"`, or `"30 seconds"`. */
  schedule: pulumi.Input<string>;
  /** `"worker"` is `pgpartition worker`, which you deploy. Default: `"pg_cron"`. */
  runner?: pulumi.Input<"pg_cron" | "worker">;
  /** The database that pg_cron lives in. Default: this one, the configured one, or `postgres`. */
  cronDatabase?: pulumi.Input<string>;
  /** A URL or an object. Default: the stack's config, then the environment. */
  connection?: pulumi.Input<string | ConnectionArgs>;
}

const provider = providerStub("MaintenanceSchedule");

const ECHO = echoOf<MaintenanceScheduleArgs>({
  schedule: true,
  runner: true,
  cronDatabase: true,
  connection: true,
});

/**
 * Keeps every managed table of a database going between deployments.
 *
 * @example
 * ```ts
 * new pgpartition.MaintenanceSchedule("hourly", { schedule: "@hourly" });
 * ```
 * runs:
 * ```sql
 * SELECT cron.schedule('pgpartition ...', '0 * * * *', 'CALL pgpartition.maintain()');
 * ```
 */
export class MaintenanceSchedule extends pulumi.dynamic.Resource {
  constructor(
    name: string,
    args: MaintenanceScheduleArgs,
    opts: pulumi.CustomResourceOptions = {},
  ) {
    const inputs = namedInputs("MaintenanceSchedule", name, args, opts);
    super(provider, name, { ...ECHO, ...inputs }, opts, "pgpartition", "MaintenanceSchedule");
    declareSchedule({ schedule: args.schedule, connection: inputs.connection });
    showPlan(this, "MaintenanceSchedule", resolveInputs(this, ECHO));
  }
}
