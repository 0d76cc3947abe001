import * as pgpartition from "pulumi-pgpartition";

// migration.sql has made the table. With no `columns` here, later migrations are never drift.
const readings = new pgpartition.PartitionedTable("readings", {
  partitionBy: {
    type: "time",
    column: "taken_ms",
    encoding: "epoch-milliseconds",
    interval: "daily",
    premake: "2 weeks",
    targetSize: { size: "5 GB", minInterval: "1 hour", maxInterval: "1 week" },
    subpartitionBy: { type: "hash", columns: ["sensor_id"], modulus: 2 },
  },
  partitionTemplate: { storage: { autovacuum_vacuum_insert_scale_factor: 0.05 } },
});

new pgpartition.RetentionPolicy("readings", {
  table: readings,
  keep: "1 year",
  maxSize: "500 GB",
  action: "drop",
});

new pgpartition.MaintenanceSchedule("hourly", { schedule: "@hourly", runner: "worker" });
