// The entry point `pulumi-pgpartition/provider`. Pulumi state of every release loads these names to
// refresh and delete, so they must stay. Programs have no use for them.
import type { dynamic } from "@pulumi/pulumi";
import { createProvider } from "./resources/create-provider";
import { KINDS } from "./resources/kinds";

export const PartitionedTable: dynamic.ResourceProvider = createProvider(KINDS.PartitionedTable);
export const RetentionPolicy: dynamic.ResourceProvider = createProvider(KINDS.RetentionPolicy);
export const MaintenanceSchedule: dynamic.ResourceProvider = createProvider(
  KINDS.MaintenanceSchedule,
);
export const SqlTask: dynamic.ResourceProvider = createProvider(KINDS.SqlTask);
export const Rollup: dynamic.ResourceProvider = createProvider(KINDS.Rollup);
