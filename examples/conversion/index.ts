import * as pulumi from "@pulumi/pulumi";
import * as pgpartition from "pulumi-pgpartition";

// `orders` is a plain table with the primary key (id). The first `pulumi up` copies it and keeps the
// copy in step. After `pulumi config set cutover auto`, the second swaps the two.
const cutover = new pulumi.Config().get<"hold" | "auto">("cutover") ?? "hold";

new pgpartition.PartitionedTable("orders", {
  partitionBy: { type: "time", column: "created_at", interval: "monthly" },
  convert: { method: "copy", cutover, keepOriginal: true, widenUniqueKeys: true },
  lockTimeout: "500 ms",
});

new pgpartition.MaintenanceSchedule("nightly", { schedule: "@daily", runner: "worker" });
