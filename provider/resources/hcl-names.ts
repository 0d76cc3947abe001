// What HCL calls the resources and their arguments.

import type { ResourceType } from "./resource-kind";

export const PROVIDER_SOURCE = "terraform.local/local/pgpartition";

export const HCL_TYPES: Record<ResourceType, string> = {
  PartitionedTable: "pgpartition_table",
  RetentionPolicy: "pgpartition_retention_policy",
  MaintenanceSchedule: "pgpartition_maintenance_schedule",
  SqlTask: "pgpartition_sql_task",
  Rollup: "pgpartition_rollup",
};

export function typeNamed(hclType: string): ResourceType | undefined {
  return (Object.keys(HCL_TYPES) as ResourceType[]).find((type) => HCL_TYPES[type] === hclType);
}

export function snakeCase(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}
