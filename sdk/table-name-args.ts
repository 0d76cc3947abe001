import * as pulumi from "@pulumi/pulumi";

export interface TableNameArgs {
  /** Default: `"public"`. */
  schema?: pulumi.Input<string>;
  name: pulumi.Input<string>;
}
