// The entry point `pulumi-pgpartition/provider`. Pulumi state of every release loads these names to
// refresh and delete, so they must stay. Programs have no use for them.
import type { dynamic } from "@pulumi/pulumi";
import { createProvider } from "./pulumi/create-provider";
import { RESOURCES } from "./resources/all-resources";

export const PartitionedTable: dynamic.ResourceProvider = createProvider(
  RESOURCES.PartitionedTable,
);
export const RetentionPolicy: dynamic.ResourceProvider = createProvider(RESOURCES.RetentionPolicy);
export const MaintenanceSchedule: dynamic.ResourceProvider = createProvider(
  RESOURCES.MaintenanceSchedule,
);
export const SqlTask: dynamic.ResourceProvider = createProvider(RESOURCES.SqlTask);
export const Rollup: dynamic.ResourceProvider = createProvider(RESOURCES.Rollup);
