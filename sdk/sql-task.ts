import * as pulumi from "@pulumi/pulumi";
import type { TaskAlertArgs } from "./alert-args";
import type { ConnectionArgs } from "./connection-args";
import { namedInputs } from "./managed-by";
import { providerStub } from "./provider-stub";
import { echoOf, resolveInputs } from "./resolved-inputs";
import { showPlan } from "./show-plan";

export interface SqlTaskArgs {
  /** One statement or several. It is stored in the database as plain text. */
  sql: pulumi.Input<string>;
  /** The earliest start, such as `"2027-01-31T02:00:00Z"`. Default: now. */
  at?: pulumi.Input<string>;
  /** A duration, or a cron expression in UTC. Default: it runs once. */
  repeat?: pulumi.Input<string>;
  /** Count `repeat` from the last finish, and not on a fixed grid. Default: false. */
  drift?: pulumi.Input<boolean>;
  /** Default: none. */
  timeout?: pulumi.Input<string>;
  /** A run that has not started this long after its time is skipped. Default: never. */
  expiresAfter?: pulumi.Input<string>;
  /** Tasks of one group share `concurrency` and `pause`. Default: the resource's name. */
  group?: pulumi.Input<string>;
  /** It starts only while fewer than this many of its group are running. Default: 1. */
  concurrency?: pulumi.Input<number>;
  /** Of the tasks that are due, the highest starts first. Default: 0. */
  priority?: pulumi.Input<number>;
  /** The least time since a task of its group started or stopped. Default: none. */
  pause?: pulumi.Input<string>;
  /** Delete the row of a run that succeeds with no output. Default: false. */
  deleteSilent?: pulumi.Input<boolean>;
  /** Run it in the database whose URL a worker has in `PGPARTITION_REMOTE_<name>`. */
  remote?: pulumi.Input<string>;
  /** Thresholds for `pgpartition check`. */
  alerts?: pulumi.Input<TaskAlertArgs>;
  /** A URL or an object. Default: the stack's config, then the environment. */
  connection?: pulumi.Input<string | ConnectionArgs>;
}

const provider = providerStub("SqlTask");

const ECHO = echoOf<SqlTaskArgs>({
  sql: true,
  at: true,
  repeat: true,
  drift: true,
  timeout: true,
  expiresAfter: true,
  group: true,
  concurrency: true,
  priority: true,
  pause: true,
  deleteSilent: true,
  remote: true,
  alerts: true,
  connection: true,
});

/**
 * SQL that `pgpartition worker` runs, once or again and again.
 *
 * @example
 * ```ts
 * new pgpartition.SqlTask("totals", { sql: "REFRESH MATERIALIZED VIEW totals", repeat: "1 hour" });
 * ```
 * runs:
 * ```sql
 * INSERT INTO pgpartition.task (input, repeat, ...) VALUES ('REFRESH ...', '1 hour', ...);
 * ```
 */
export class SqlTask extends pulumi.dynamic.Resource {
  constructor(name: string, args: SqlTaskArgs, opts: pulumi.CustomResourceOptions = {}) {
    const inputs = namedInputs("SqlTask", name, args, opts);
    super(provider, name, { ...ECHO, ...inputs }, opts, "pgpartition", "SqlTask");
    showPlan(this, "SqlTask", resolveInputs(this, ECHO));
  }
}
