// The entry point `pulumi-pgpartition/provider`. Pulumi state of every release loads these two
// names to refresh and delete, so they must stay. Programs have no use for them.
import type { dynamic } from "@pulumi/pulumi";
import { createProvider } from "./resources/create-provider";
import { partitionedTableKind } from "./resources/partitioned-table";
import { retentionPolicyKind } from "./resources/retention-policy";

export const partitionedTable: dynamic.ResourceProvider = createProvider(partitionedTableKind);
export const retentionPolicy: dynamic.ResourceProvider = createProvider(retentionPolicyKind);
