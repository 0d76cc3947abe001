import * as pgpartition from "pulumi-pgpartition";

const orders = new pgpartition.PartitionedTable("orders", {
  columns: [
    { name: "id", type: "bigint", identity: "always" },
    { name: "tenant", type: "text", notNull: true },
    { name: "placed_at", type: "timestamptz", notNull: true, default: "now()" },
    { name: "total", type: "numeric(12, 2)", notNull: true },
  ],
  primaryKey: ["id", "tenant", "placed_at"],
  indexes: [{ name: "orders_recent", columns: ["tenant", "placed_at DESC"] }],
  checks: [{ name: "orders_total", expression: "total >= 0" }],
  partitionBy: {
    type: "list",
    column: "tenant",
    // Tenants that are not listed share the default partition, which is divided by month too.
    partitions: { bank: ["bank"], shops: ["north", "south"] },
    subpartitionBy: { type: "time", column: "placed_at", interval: "monthly", premake: 2 },
  },
  partitionSchema: "partitions",
  partitionName: "{parent}_{yyyy}_{mm}",
});

new pgpartition.RetentionPolicy("orders", {
  table: orders,
  keep: "13 months",
  overrides: { bank: "7 years" },
  action: "drop",
});

new pgpartition.MaintenanceSchedule("nightly", { schedule: "15 3 * * *", runner: "worker" });
