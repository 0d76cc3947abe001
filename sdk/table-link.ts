import type { Input, Output } from "@pulumi/pulumi";
import type { LayoutArgs } from "./layout-args";

/** The arguments of a table that its policy shares. Unlike its outputs, a preview knows them. */
export interface TableLink {
  readonly schema: Input<string>;
  readonly name: Input<string>;
  readonly partitionBy: Input<LayoutArgs>;
  readonly connection?: Output<unknown>;
  readonly takeOver?: Input<boolean>;
}

export const tableLinks = new WeakMap<object, TableLink>();
