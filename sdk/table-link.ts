import type { Input, Output } from "@pulumi/pulumi";

/** The arguments of a table that its policy shares. Unlike its outputs, a preview knows them. */
export interface TableLink {
  readonly schema: Input<string>;
  readonly name: Input<string>;
  readonly layout: Output<string | undefined>;
  readonly connection?: Output<unknown>;
  readonly takeOver?: Input<boolean>;
}

export const tableLinks = new WeakMap<object, TableLink>();
