import * as pulumi from "@pulumi/pulumi";

export interface TableNameArgs {
  /** Default: `"public"`. */
  schema?: pulumi.Input<string>;
  /** Exact: never case-folded. */
  name: pulumi.Input<string>;
}
