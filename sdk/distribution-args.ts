import type { Input } from "@pulumi/pulumi";

export interface DistributionArgs {
  /** Its hash chooses a row's shard. Each unique key must include it. */
  column: Input<string>;
  /** A distributed table's name as SQL spells it, or `"none"`. Default: Citus's choice. */
  colocateWith?: Input<string>;
}
