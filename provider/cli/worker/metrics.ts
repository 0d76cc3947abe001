import { Gauge, Registry } from "prom-client";
import type { TableStatus } from "../../engine/model/public/public-types";
import { checkDatabase } from "../../engine/operations/check";
import type { Database } from "../../engine/operations/connect";
import { statusOfTables } from "../../engine/operations/status";
import { qualified } from "../../engine/operations/text";
import { countTasks } from "../../engine/operations/worker";

const seconds = (iso: string | undefined): number | undefined =>
  iso === undefined ? undefined : Date.parse(iso) / 1000;

const TABLE_METRICS: readonly (readonly [
  name: string,
  help: string,
  read: (table: TableStatus) => number | undefined,
])[] = [
  ["partitions", "Attached partitions.", ({ partitions }) => partitions],
  ["size_bytes", "Size of the attached partitions, with indexes.", ({ bytes }) => bytes],
  [
    "default_bytes",
    "Size of the default partitions that hold rows.",
    ({ defaultPartition }) => defaultPartition?.bytes,
  ],
  [
    "detached_bytes",
    "Size of the expired tables that still exist.",
    ({ detached }) => detached.reduce((sum, { bytes }) => sum + bytes, 0),
  ],
  [
    "covered_until_timestamp_seconds",
    "When the partitions run out.",
    ({ coveredUntilTime }) => seconds(coveredUntilTime),
  ],
  [
    "maintained_timestamp_seconds",
    "When maintenance last left the table in order.",
    ({ maintainedAt }) => seconds(maintainedAt),
  ],
];

const SEVERITY = { ok: 0, warning: 1, critical: 2 };

/** Read from the databases at each scrape, so every worker reports the same, whoever did the work. */
export async function renderMetrics(
  sources: readonly { label: string; database: Database }[],
): Promise<{ type: string; text: string }> {
  const registry = new Registry();
  const gauge = (name: string, help: string, ...labels: string[]): Gauge =>
    new Gauge({
      name: `pgpartition_${name}`,
      help,
      labelNames: ["database", ...labels],
      registers: [registry],
    });
  const up = gauge("up", "Whether the database could be read.");
  const checks = gauge(
    "check_status",
    "What pgpartition.check() says: 0 ok, 1 warning, 2 critical.",
    "subject",
    "problem",
  );
  const tasks = gauge("tasks", "Tasks in the queue.", "state");
  const perTable = TABLE_METRICS.map(([name, help, read]) => ({
    metric: gauge(name, help, "table"),
    read,
  }));

  for (const { label, database } of sources) {
    try {
      for (const { job, status, problem = "" } of (
        await checkDatabase(database)
      ).findings.toReversed()) {
        checks.labels(label, job, problem).set(SEVERITY[status]);
      }
      for (const table of (await statusOfTables(database, {})).filter(({ error }) => !error)) {
        for (const { metric, read } of perTable) {
          const value = read(table);
          if (value !== undefined) metric.labels(label, qualified(table)).set(value);
        }
      }
      for (const { state, count } of await countTasks(database))
        tasks.labels(label, state).set(count);
      up.labels(label).set(1);
    } catch {
      // The worker's log has the reason.
      up.labels(label).set(0);
    }
  }
  return { type: registry.contentType, text: await registry.metrics() };
}
