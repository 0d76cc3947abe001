import type { Input } from "@pulumi/pulumi";

/** Consent to convert a table that is not yet laid out as declared. Once it is, this does nothing. */
export interface ConvertArgs {
  /** `"attach"` makes the old table the first partition. `"copy"` spreads its rows over new ones. */
  method: Input<"attach" | "copy">;
  /** `"hold"` does all but the swap. Default: `"auto"`. */
  cutover?: Input<"auto" | "hold">;
  /** After a copy, keep the old table in step, as the way back. Default: false. */
  keepOriginal?: Input<boolean>;
  /** Let unique keys gain the partition key, so that they no longer hold alone. Default: false. */
  widenUniqueKeys?: Input<boolean>;
  /** How many connections copy rows and build indexes. Default: 2. */
  parallel?: Input<number>;
  /** Default: as fast as the server goes. */
  rowsPerSecond?: Input<number>;
}

export interface RewriteArgs {
  /** How many connections copy rows and build indexes. Default: that of `convert`, or 2. */
  parallel?: Input<number>;
  /** Default: that of `convert`, or as fast as the server goes. */
  rowsPerSecond?: Input<number>;
}
