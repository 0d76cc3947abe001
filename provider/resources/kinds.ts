import { maintenanceScheduleKind } from "./maintenance-schedule";
import { partitionedTableKind } from "./partitioned-table";
import type { ResourceKind } from "./resource-kind";
import { retentionPolicyKind } from "./retention-policy";
import { rollupKind } from "./rollup";
import { sqlTaskKind } from "./sql-task";

export type ResourceType =
  "PartitionedTable" | "RetentionPolicy" | "MaintenanceSchedule" | "SqlTask" | "Rollup";

export const KINDS: Record<ResourceType, ResourceKind<unknown>> = {
  PartitionedTable: partitionedTableKind,
  RetentionPolicy: retentionPolicyKind,
  MaintenanceSchedule: maintenanceScheduleKind,
  SqlTask: sqlTaskKind,
  Rollup: rollupKind,
};
