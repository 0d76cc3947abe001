import * as pulumi from "@pulumi/pulumi";
import * as pgpartition from "pulumi-pgpartition";

const config = new pulumi.Config();

const events = new pgpartition.PartitionedTable("events", {
  columns: [
    { name: "id", type: "bigint", identity: "always" },
    { name: "created_at", type: "timestamptz", notNull: true, default: "now()" },
    { name: "payload", type: "jsonb" },
  ],
  primaryKey: ["id", "created_at"],
  partitionBy: {
    type: "time",
    column: "created_at",
    interval: "1 day",
    premake: 14,
    start: config.get("start"),
  },
});

new pgpartition.RetentionPolicy("events", {
  table: events,
  keep: config.get("keep") ?? "90 days",
  action: "drop",
});

// Between deployments, `pgpartition worker` follows this. With pg_cron, leave `runner` out.
new pgpartition.MaintenanceSchedule("hourly", { schedule: "@hourly", runner: "worker" });

export const table = events.qualifiedName;
export const coveredUntil = events.coveredUntil;
