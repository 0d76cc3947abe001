import * as pgpartition from "pulumi-pgpartition";

const logs = new pgpartition.PartitionedTable("logs", {
  columns: [
    { name: "at", type: "timestamptz", notNull: true, default: "now()" },
    { name: "line", type: "text" },
  ],
  partitionBy: { type: "time", column: "at", interval: "hourly", premake: "2 days" },
  alerts: { minCoverage: "1 day" },
});

new pgpartition.RetentionPolicy("logs", { table: logs, keep: "14 days", action: "drop" });

// pg_cron calls the keeper, so there is no process to deploy.
new pgpartition.MaintenanceSchedule("often", { schedule: "*/15 * * * *" });
