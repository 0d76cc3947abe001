import * as pulumi from "@pulumi/pulumi";
import type { TableAlertArgs } from "./alert-args";
import type { ConnectionArgs } from "./connection-args";
import { sslModeOf } from "./connection-facts";
import type { ConvertArgs, RewriteArgs } from "./convert-args";
import { DeclaredResource } from "./declared-resources";
import type { DistributionArgs } from "./distribution-args";
import type { LayoutArgs } from "./layout-args";
import { hasDependsOn, managedBy } from "./managed-by";
import { providerStub } from "./provider-stub";
import { echoOf, resolveInputs } from "./resolved-inputs";
import type {
  CheckArgs,
  ColumnArgs,
  ForeignKeyArgs,
  GrantArgs,
  IndexArgs,
  PartitionTemplateArgs,
} from "./shape-args";
import { showPlan } from "./show-plan";
import { tableLinks } from "./table-link";

export interface PartitionedTableArgs {
  /** Created if it is missing. Default: `"public"`. */
  schema?: pulumi.Input<string>;
  /** Exact: never case-folded. Changing it renames the table. Default: the resource's name. */
  name?: pulumi.Input<string>;
  /** Left out, your migrations own the table's shape, and this resource owns only its layout. */
  columns?: pulumi.Input<pulumi.Input<ColumnArgs>[]>;
  /** Must include the partition key. */
  primaryKey?: pulumi.Input<pulumi.Input<string>[]>;
  /** Built on a live table without blocking writes. */
  indexes?: pulumi.Input<pulumi.Input<IndexArgs>[]>;
  /** Conditions that every row has to meet. */
  checks?: pulumi.Input<pulumi.Input<CheckArgs>[]>;
  /** References to other tables. */
  foreignKeys?: pulumi.Input<pulumi.Input<ForeignKeyArgs>[]>;
  /** How the table is divided. */
  partitionBy: pulumi.Input<LayoutArgs>;
  /** Makes it a Citus distributed table. One that is distributed already is adopted without this. */
  distributeBy?: pulumi.Input<DistributionArgs>;
  /** Whether a row outside every range is accepted. Default: true. */
  defaultPartition?: pulumi.Input<boolean>;
  /** Where new partitions live. Created if it is missing. Default: the table's schema. */
  partitionSchema?: pulumi.Input<string>;
  /**
   * A pattern for the names of new partitions, such as `"{table}_{yyyy}_{mm}"`.
   * Default: `"{parent}_{suffix}"`, which gives `events_p20261218`.
   */
  partitionName?: pulumi.Input<string>;
  /** What each partition gets for itself. */
  partitionTemplate?: pulumi.Input<PartitionTemplateArgs>;
  /** A role that the connection's role is a member of. Default: whoever owns or creates it. */
  owner?: pulumi.Input<string>;
  /** The privileges of each role named here. Other roles keep what they have. */
  grants?: pulumi.Input<pulumi.Input<GrantArgs>[]>;
  /** The columns and the list or range partitions that may be dropped with their data. */
  allowDataLoss?: pulumi.Input<pulumi.Input<string>[]>;
  /** Consent to partition an existing table online, or to change its key. */
  convert?: pulumi.Input<ConvertArgs>;
  /**
   * Split and merge existing partitions, online, until they follow the layout: the history that
   * `"attach"` leaves in one piece, or the past after a change of interval. Default: false.
   */
  reshapeHistory?: pulumi.Input<boolean>;
  /** How fast rows are copied, by a conversion, a drain, a split, a merge or a move to a tier. */
  rewrite?: pulumi.Input<RewriteArgs>;
  /** How often maintenance analyzes the table, or `"never"`. Default: `"1 day"`. */
  analyzeEvery?: pulumi.Input<string>;
  /** Thresholds for `pgpartition check`. */
  alerts?: pulumi.Input<TableAlertArgs>;
  /** Default: `"drop-if-empty"` with `columns`, `"keep"` without. */
  onDelete?: pulumi.Input<"drop-if-empty" | "keep" | "drop">;
  /**
   * How long a table is held before its drop, once a copy has replaced it,
   * or once its list or range partition is no longer declared. Default: `"24 hours"`.
   */
  undoWindow?: pulumi.Input<string>;
  /** The lock budget: the longest that one step may keep a query waiting. Default: `"50 ms"`. */
  lockTimeout?: pulumi.Input<string>;
  /** How long a step goes on trying for its locks. Default: `"1 minute"`. */
  retryTimeout?: pulumi.Input<string>;
  /** Claim a table that belongs to another stack, as in a restored copy. Default: false. */
  takeOver?: pulumi.Input<boolean>;
  /** A URL or an object. Default: the stack's config, then the environment. */
  connection?: pulumi.Input<string | ConnectionArgs>;
}

export interface PartitionInfo {
  readonly name: string;
  /** Its `FOR VALUES` clause, cut short if it is long. */
  readonly bounds: string;
  /** For a time or integer key: the lowest that it holds, as PostgreSQL prints it in UTC. */
  readonly from?: string;
  /** The first key beyond it. */
  readonly to?: string;
}

const provider = providerStub("PartitionedTable");

const ECHO = echoOf<PartitionedTableArgs>({
  schema: true,
  name: true,
  columns: true,
  primaryKey: true,
  indexes: true,
  checks: true,
  foreignKeys: true,
  partitionBy: true,
  distributeBy: true,
  defaultPartition: true,
  partitionSchema: true,
  partitionName: true,
  partitionTemplate: true,
  owner: true,
  grants: true,
  allowDataLoss: true,
  convert: true,
  reshapeHistory: true,
  rewrite: true,
  analyzeEvery: true,
  alerts: true,
  onDelete: true,
  undoWindow: true,
  lockTimeout: true,
  retryTimeout: true,
  takeOver: true,
  connection: true,
});

/**
 * A partitioned table, with its partitions made ahead of the writes. One that exists is adopted.
 *
 * @example
 * ```ts
 * new pgpartition.PartitionedTable("events", {
 *   columns: [{ name: "created_at", type: "timestamptz", notNull: true }],
 *   partitionBy: { type: "time", column: "created_at", interval: "1 day" },
 * });
 * ```
 * runs, for today and the next four days:
 * ```sql
 * CREATE TABLE public.events_p20261218 (LIKE public.events ...);
 * ALTER TABLE public.events ATTACH PARTITION public.events_p20261218 FOR VALUES FROM (...) TO (...);
 * ```
 */
export class PartitionedTable extends pulumi.dynamic.Resource {
  declare readonly schema: pulumi.Output<string>;
  declare readonly name: pulumi.Output<string>;
  /** Schema and name, quoted for SQL. */
  declare readonly qualifiedName: pulumi.Output<string>;
  /** The last 30 partitions of the top level, without the default, as of the last update or refresh. */
  declare readonly partitions: pulumi.Output<PartitionInfo[]>;
  /** How many there were in all. */
  declare readonly partitionCount: pulumi.Output<number>;
  /** Where the unbroken run of partitions from the current one ended. */
  declare readonly coveredUntil: pulumi.Output<string | undefined>;

  constructor(name: string, args: PartitionedTableArgs, opts: pulumi.CustomResourceOptions = {}) {
    const table = { schema: args.schema ?? "public", name: args.name ?? name };
    const connection = args.connection === undefined ? undefined : pulumi.secret(args.connection);
    const sslmode = sslModeOf(args.connection);
    const declared = new DeclaredResource({
      type: "PartitionedTable",
      resourceName: name,
      table,
      connection,
    });
    const inputs = {
      ...args,
      ...table,
      connection,
      managedBy: managedBy(declared, {
        hasDependencies: hasDependsOn(opts),
        sslmode,
        retention: declared
          .factsOf("RetentionPolicy")
          .then((facts) => (typeof facts === "string" ? facts : (facts[0] ?? false))),
      }),
    };
    const outputs = {
      ...ECHO,
      qualifiedName: undefined,
      partitions: undefined,
      partitionCount: undefined,
      coveredUntil: undefined,
    };
    super(provider, name, { ...outputs, ...inputs }, opts, "pgpartition", "PartitionedTable");
    const resolved = (declared.resolved = resolveInputs(this, ECHO));
    tableLinks.set(this, { args: { ...table, connection }, resolved, sslmode });
    showPlan(this, "PartitionedTable", resolved, async () => {
      const [policy] = await declared.peers("RetentionPolicy");
      return { policyIsChanging: (await policy?.resolved)?.changing };
    });
  }
}
