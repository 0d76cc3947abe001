import type { Input } from "@pulumi/pulumi";

export interface ColumnArgs {
  /** Exact: never case-folded. */
  name: Input<string>;
  /** An SQL type, such as `"numeric(12, 2)"`. */
  type: Input<string>;
  /** Default: false. */
  notNull?: Input<boolean>;
  /** An SQL expression, such as `"now()"`. Text needs its own quotes: `"'new'"`. */
  default?: Input<string | number | boolean>;
  /** Makes it an identity column. */
  identity?: Input<"always" | "by default">;
  /** An SQL expression whose value is stored. */
  generated?: Input<string>;
  /** Stored with the column. */
  comment?: Input<string>;
  /** Its name so far. It may stay once the rename is done. */
  renamedFrom?: Input<string>;
}

export interface IndexArgs {
  /** Exact: never case-folded. */
  name: Input<string>;
  /** Each a column's exact name, or SQL such as `"created_at DESC"` or `"lower(email)"`. */
  columns: Input<Input<string>[]>;
  /** A unique index must include the partition key. Default: false. */
  unique?: Input<boolean>;
  /** Default: `"btree"`. */
  using?: Input<string>;
  /** An SQL condition, for a partial index. */
  where?: Input<string>;
  /** Columns that it stores and is not sorted by. */
  include?: Input<Input<string>[]>;
}

export interface CheckArgs {
  /** Exact: never case-folded. */
  name: Input<string>;
  /** An SQL condition. */
  expression: Input<string>;
}

export type ReferentialAction = "no action" | "restrict" | "cascade" | "set null" | "set default";

export interface ForeignKeyArgs {
  /** Exact: never case-folded. */
  name: Input<string>;
  /** The columns of the key. */
  columns: Input<Input<string>[]>;
  /** What it refers to. */
  references: Input<ForeignKeyTargetArgs>;
  /** Default: `"no action"`. */
  onDelete?: Input<ReferentialAction>;
  /** Default: `"no action"`. */
  onUpdate?: Input<ReferentialAction>;
}

export interface ForeignKeyTargetArgs {
  /** Default: `"public"`. */
  schema?: Input<string>;
  /** The name of the table. */
  table: Input<string>;
  /** The columns of the key. */
  columns: Input<Input<string>[]>;
}

export interface GrantArgs {
  /** A role's exact name, or `"public"`. */
  role: Input<string>;
  /** Any of `select`, `insert`, `update`, `delete`, `truncate`, `references` and `trigger`, or `all`. */
  privileges: Input<Input<string>[]>;
}

export interface PartitionTemplateArgs {
  /** Storage parameters, such as `{ fillfactor: 90 }`. Existing partitions get them too. */
  storage?: Input<Record<string, Input<string | number | boolean>>>;
  /** For new partitions. Default: the table's. */
  tablespace?: Input<string>;
  /** Indexes on each partition alone, so a unique one need not include the key. */
  indexes?: Input<Input<IndexArgs>[]>;
  /** The primary key of each partition alone, which need not include the partition key. */
  primaryKey?: Input<Input<string>[]>;
  /** On each partition, existing ones too. */
  checks?: Input<Input<CheckArgs>[]>;
  /** On each partition, existing ones too. */
  foreignKeys?: Input<Input<ForeignKeyArgs>[]>;
  /** Default: the table's. */
  replicaIdentity?: Input<"default" | "full" | "nothing">;
  /** For new partitions. A crash empties an unlogged table, and no standby has its rows. */
  unlogged?: Input<boolean>;
  /** Statements to run for each new partition before it is attached. `{partition}` is its name. */
  onCreate?: Input<string | Input<string>[]>;
}
