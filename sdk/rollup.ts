import * as pulumi from "@pulumi/pulumi";
import type { ConnectionArgs } from "./connection-args";
import { DeclaredResource, ROLLUP_SOURCE } from "./declared-resources";
import { hasDependsOn, managedBy } from "./managed-by";
import type { PartitionedTable } from "./partitioned-table";
import { providerStub } from "./provider-stub";
import { echoOf, resolveInputs } from "./resolved-inputs";
import { showPlan } from "./show-plan";
import { TableReference } from "./table-link";
import type { TableNameArgs } from "./table-name-args";

export interface RollupArgs {
  /** A `PartitionedTable` with a time level, whose connection the rollup shares, or the name of one. */
  source: pulumi.Input<PartitionedTable | TableNameArgs>;
  /** A `PartitionedTable`, or the name of any table. One that is missing is created. */
  into: pulumi.Input<PartitionedTable | TableNameArgs>;
  /** The width of a bucket, written like an `interval`. It follows the source's time zone. */
  bucket: pulumi.Input<string>;
  /** The column of `into` that holds the start of the bucket. Default: `"bucket"`. */
  bucketColumn?: pulumi.Input<string>;
  /** Columns of the source, which `into` has under the same names. Default: none. */
  groupBy?: pulumi.Input<pulumi.Input<string>[]>;
  /** SQL by the column of `into` that takes it: `{ hits: "count(*)" }`. */
  aggregates: pulumi.Input<Record<string, pulumi.Input<string>>>;
  /** Default: the source's, then the stack's config, then the environment. */
  connection?: pulumi.Input<string | ConnectionArgs>;
}

const provider = providerStub("Rollup");

const ECHO = echoOf<RollupArgs>({
  source: true,
  into: true,
  bucket: true,
  bucketColumn: true,
  groupBy: true,
  aggregates: true,
  connection: true,
});

/**
 * Aggregates of a table by time, in another table that outlives its rows. Removing it deletes nothing.
 *
 * @example
 * ```ts
 * new pgpartition.Rollup("hourly", {
 *   source: events,
 *   into: { name: "events_by_hour" },
 *   bucket: "1 hour",
 *   aggregates: { hits: "count(*)" },
 * });
 * ```
 * runs, for the buckets whose rows have changed, and writes what differs from:
 * ```sql
 * SELECT ..., count(*) FROM public.events WHERE created_at >= ... AND created_at < ... GROUP BY 1;
 * ```
 */
export class Rollup extends pulumi.dynamic.Resource {
  /** The schema and name of `into`, quoted for SQL. */
  declare readonly qualifiedName: pulumi.Output<string>;

  constructor(name: string, args: RollupArgs, opts: pulumi.CustomResourceOptions = {}) {
    const [source, into] = [new TableReference(args.source), new TableReference(args.into)];
    const { connection, sslmode } = source.connection(args.connection);
    const declared = new DeclaredResource({
      type: "Rollup",
      resourceName: name,
      table: into.declared(undefined).table,
      connection: source.declared(args.connection).connection,
    });
    new DeclaredResource({
      type: ROLLUP_SOURCE,
      resourceName: name,
      ...source.declared(args.connection),
      facts: {
        into: into.declared(undefined).table,
        aggregates: pulumi.output(args.aggregates).apply((all) => Object.keys({ ...all })),
      },
    });
    const inputs = {
      ...args,
      source: source.name,
      into: into.name,
      connection,
      managedBy: managedBy(declared, {
        sslmode,
        levels: source.levels(),
        hasDependencies: pulumi
          .all([source.isResource, into.isResource])
          .apply((linked) => linked.includes(true) || hasDependsOn(opts)),
      }),
    };
    super(
      provider,
      name,
      { ...ECHO, qualifiedName: undefined, ...inputs },
      opts,
      "pgpartition",
      "Rollup",
    );
    showPlan(this, "Rollup", resolveInputs(this, ECHO), async () => {
      const table = await source.resolved();
      return { table: table?.changing ? table : undefined };
    });
  }
}
