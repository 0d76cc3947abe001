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

export interface HoldArgs {
  /** A date, a time, or an integer key. Default: no lower end. */
  from?: pulumi.Input<string | number>;
  /** The first key beyond the hold. Default: no upper end. */
  to?: pulumi.Input<string | number>;
  /** Why it is held, for whoever reads the status. */
  reason?: pulumi.Input<string>;
}

export interface OverrideArgs {
  keep: pulumi.Input<string | number>;
}

/** Give `schema` or `url`. */
export interface ArchiveArgs {
  /** With the action `"detach"`: where detached tables move to. Created if it is missing. */
  schema?: pulumi.Input<string>;
  /** With the action `"drop"`: `file:///folder` or `s3://bucket/prefix`, for an export that is verified first. */
  url?: pulumi.Input<string>;
  /** The URL of an S3-compatible server. Default: AWS. */
  endpoint?: pulumi.Input<string>;
  /** Default: that of whatever runs maintenance. */
  region?: pulumi.Input<string>;
  /** Server-side encryption to ask for. Default: what the bucket does or demands by itself. */
  encryption?: pulumi.Input<"AES256" | "aws:kms" | "aws:kms:dsse">;
  /** The KMS key to encrypt with. It implies `"aws:kms"`. */
  kmsKeyId?: pulumi.Input<string>;
}

/** What becomes of a partition at an age. It keeps what earlier tiers gave it. */
export interface TierArgs {
  /** The age at which a partition reaches the tier, written like `keep`. */
  after: pulumi.Input<string | number>;
  /** Where the partition and its indexes move to. */
  tablespace?: pulumi.Input<string>;
  /** A table access method, such as Citus's `"columnar"`. */
  accessMethod?: pulumi.Input<string>;
  /** Partitions are merged into ones this wide, such as `"monthly"`, once all of one is that old. */
  interval?: pulumi.Input<string | number>;
  /**
   * Columns whose range is recorded in a check on each partition, so that queries on them skip it.
   * A later write outside that range is rejected.
   */
  minMax?: pulumi.Input<pulumi.Input<string>[]>;
  /** The name of a postgres_fdw foreign server, in place of `tablespace` and `accessMethod`. */
  server?: pulumi.Input<string>;
  /** The schema on that server. Default: the name of the partition's. */
  schema?: pulumi.Input<string>;
}

export interface RetentionPolicyArgs {
  /** A `PartitionedTable`, whose connection the policy shares, or the name of a partitioned table. */
  table: pulumi.Input<PartitionedTable | TableNameArgs>;
  /** A duration such as `"90 days"`. For an integer key, a distance behind the highest value. */
  keep?: pulumi.Input<string | number>;
  /** How many partitions to keep: the current one and those before it. */
  keepPartitions?: pulumi.Input<number>;
  /** Such as `"500 GB"`, with indexes. The oldest partitions expire until the rest fit. */
  maxSize?: pulumi.Input<string>;
  /** Ranges that never expire, whatever the limits say. */
  holds?: pulumi.Input<pulumi.Input<HoldArgs>[]>;
  /** Another `keep` for some of the list partitions above the time level, by their names. */
  overrides?: pulumi.Input<Record<string, pulumi.Input<string | number | OverrideArgs>>>;
  /** What becomes of an expired partition. A detached one stays, as a table of its own. */
  action: pulumi.Input<"drop" | "detach">;
  /**
   * How long partitions stay detached when creating or tightening the policy expires them.
   * Loosening or removing it in that time attaches them again. Default: `"24 hours"`.
   */
  undoWindow?: pulumi.Input<string>;
  /** The same delay for routine expiry. Default: none. */
  grace?: pulumi.Input<string>;
  /** Where expired partitions are kept. */
  archive?: pulumi.Input<ArchiveArgs>;
  /** Where ageing partitions move to, youngest first. They stay part of the table. */
  tiers?: pulumi.Input<pulumi.Input<TierArgs>[]>;
  /** Default: the table's, or `"50 ms"`. */
  lockTimeout?: pulumi.Input<string>;
  /** Default: the table's, or `"1 minute"`. */
  retryTimeout?: pulumi.Input<string>;
  /** Claim a table that belongs to another stack. Default: the table's, or false. */
  takeOver?: pulumi.Input<boolean>;
  /** Default: the table's, then the stack's config, then the environment. */
  connection?: pulumi.Input<string | ConnectionArgs>;
}

const provider = providerStub("RetentionPolicy");

const ECHO = echoOf<RetentionPolicyArgs>({
  table: true,
  keep: true,
  keepPartitions: true,
  maxSize: true,
  holds: true,
  overrides: true,
  action: true,
  undoWindow: true,
  grace: true,
  archive: true,
  tiers: true,
  lockTimeout: true,
  retryTimeout: true,
  takeOver: true,
  connection: true,
});

/**
 * How long a table keeps its rows. A partition expires when all of its range is older than that.
 *
 * @example
 * ```ts
 * new pgpartition.RetentionPolicy("events", { table: events, keep: "90 days", action: "drop" });
 * ```
 * runs, for each expired partition:
 * ```sql
 * ALTER TABLE public.events DETACH PARTITION public.events_p20260918;
 * SELECT pgpartition.drop_table('public.events_p20260918', 'expired'); -- after any undo window
 * ```
 */
export class RetentionPolicy extends pulumi.dynamic.Resource {
  /** The table's schema and name, quoted for SQL. */
  declare readonly qualifiedName: pulumi.Output<string>;

  constructor(name: string, args: RetentionPolicyArgs, opts: pulumi.CustomResourceOptions = {}) {
    const given = new TableReference(args.table);
    const [table, { connection, sslmode }] = [given.name, given.connection(args.connection)];
    const { keep, overrides, holds } = args;
    const declared = new DeclaredResource({
      type: "RetentionPolicy",
      resourceName: name,
      ...given.declared(args.connection),
      // These decide how far back partitions are needed.
      facts: keep === undefined ? undefined : { keep, overrides, holds },
    });
    const inputs = {
      ...args,
      table,
      connection,
      takeOver: args.takeOver ?? given.shared("takeOver"),
      managedBy: managedBy(declared, {
        sslmode,
        hasDependencies: given.isResource.apply((linked) => linked || hasDependsOn(opts)),
        keyed: args.tiers && given.keyed,
        rollups: declared.factsOf(ROLLUP_SOURCE),
        levels: given.levels({ withLabels: overrides !== undefined }),
      }),
    };
    super(
      provider,
      name,
      { ...ECHO, qualifiedName: undefined, ...inputs },
      opts,
      "pgpartition",
      "RetentionPolicy",
    );
    declared.resolved = resolveInputs(this, ECHO);
    showPlan(this, "RetentionPolicy", declared.resolved, async () => {
      const [named] = await declared.peers("PartitionedTable");
      const own = (await given.resolved()) ?? (await named?.resolved);
      return { table: own?.changing ? own : undefined };
    });
  }
}
