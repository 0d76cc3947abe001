import * as pulumi from "@pulumi/pulumi";
import * as pgpartition from "pulumi-pgpartition";

// Each stack has its own database in the config pgpartition:url, and its own Pulumi.<stack>.yaml.
//   pulumi up --stack dev --policy-pack policy/development
//   pulumi up --stack prod --policy-pack policy/production
const config = new pulumi.Config();
const archive = config.get("archive");

const events = new pgpartition.PartitionedTable("events", {
  columns: [
    { name: "created_at", type: "timestamptz", notNull: true, default: "now()" },
    { name: "path", type: "text", notNull: true },
    { name: "bytes", type: "int" },
  ],
  partitionBy: {
    type: "time",
    column: "created_at",
    interval: "daily",
    premake: config.get("premake") ?? "14 days",
  },
  onDelete: config.get<"drop" | "keep">("onDelete"),
  takeOver: config.getBoolean("takeOver"),
});

new pgpartition.RetentionPolicy("events", {
  table: events,
  keep: config.require("keep"),
  action: "drop",
  grace: config.get("grace"),
  archive: archive === undefined ? undefined : { url: archive },
});

new pgpartition.Rollup("traffic", {
  source: events,
  into: { name: "traffic_by_hour" },
  bucket: "hourly",
  groupBy: ["path"],
  aggregates: { hits: "count(*)", bytes: "sum(bytes)" },
});

new pgpartition.MaintenanceSchedule("hourly", { schedule: "@hourly", runner: "worker" });
