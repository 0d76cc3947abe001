import { maintenanceSchedule } from "./maintenance-schedule";
import { partitionedTable } from "./partitioned-table";
import { Resource } from "./resource";
import type { ResourceType } from "./resource-kind";
import { retentionPolicy } from "./retention-policy";
import { rollup } from "./rollup";
import { sqlTask } from "./sql-task";

export const RESOURCES: Record<ResourceType, Resource<unknown>> = {
  PartitionedTable: partitionedTable,
  RetentionPolicy: retentionPolicy,
  MaintenanceSchedule: maintenanceSchedule,
  SqlTask: sqlTask,
  Rollup: rollup,
};
