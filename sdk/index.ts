// The entry point `pulumi-pgpartition`. Everything exported here is public for good.
export type { TableAlertArgs, TaskAlertArgs } from "./alert-args";
export type { ClientCertificateArgs, ConnectionArgs } from "./connection-args";
export type { ConvertArgs, RewriteArgs } from "./convert-args";
export type { DistributionArgs } from "./distribution-args";
export type {
  EncodingArgs,
  HashLayoutArgs,
  IntegerLayoutArgs,
  KeyValue,
  LayoutArgs,
  ListLayoutArgs,
  RangeLayoutArgs,
  RangePartitionArgs,
  TargetSizeArgs,
  TimeLayoutArgs,
} from "./layout-args";
export { MaintenanceSchedule } from "./maintenance-schedule";
export type { MaintenanceScheduleArgs } from "./maintenance-schedule";
export { PartitionedTable } from "./partitioned-table";
export type { PartitionInfo, PartitionedTableArgs } from "./partitioned-table";
export { RetentionPolicy } from "./retention-policy";
export type {
  ArchiveArgs,
  HoldArgs,
  OverrideArgs,
  RetentionPolicyArgs,
  TierArgs,
} from "./retention-policy";
export { Rollup } from "./rollup";
export type { RollupArgs } from "./rollup";
export type {
  CheckArgs,
  ColumnArgs,
  ForeignKeyArgs,
  ForeignKeyTargetArgs,
  GrantArgs,
  IndexArgs,
  PartitionTemplateArgs,
  ReferentialAction,
} from "./shape-args";
export { SqlTask } from "./sql-task";
export type { SqlTaskArgs } from "./sql-task";
export type { TableNameArgs } from "./table-name-args";
