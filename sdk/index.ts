// The entry point `pulumi-pgpartition`. Everything exported here is public for good.
export type { ClientCertificateArgs, ConnectionArgs } from "./connection-args";
export type { IntegerLayoutArgs, LayoutArgs, TimeLayoutArgs } from "./layout-args";
export { PartitionedTable } from "./partitioned-table";
export type { PartitionedTableArgs, PartitionInfo } from "./partitioned-table";
export { RetentionPolicy } from "./retention-policy";
export type { RetentionPolicyArgs, TableNameArgs } from "./retention-policy";
export type {
  CheckArgs,
  ColumnArgs,
  ForeignKeyArgs,
  ForeignKeyTargetArgs,
  IndexArgs,
  ReferentialAction,
} from "./shape-args";
