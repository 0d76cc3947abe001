import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { startDebianServer } from "./support/debian-server";
import { loadOrders, ORDERS } from "./support/ledger";
import { followPage } from "./support/manual-page";
import { createProject } from "./support/program";
import { CHECKOUT } from "./support/pulumi-project";
import { requireTool } from "./support/require-tool";
import { day } from "./support/tables";
import { createDatabase } from "./support/test-database";

/** Follows a guide in the project that the tutorial leaves. `deployed` edits its first program. */
async function follow(context, guide: string, db, { env = {}, deployed = undefined } = {}) {
  requireTool(context, "psql");
  const project = (await createProject(db.url))
    .write("Pulumi.yaml", "name: app\nruntime: nodejs\n")
    .write("package.json", '{ "name": "app" }');
  const bin = path.join(project.folder, "node_modules/.bin");
  fs.mkdirSync(bin);
  fs.symlinkSync(path.join(CHECKOUT, "dist/provider/cli/main.js"), path.join(bin, "pgpartition"));
  const deploy = async () => {
    const program = fs.readFileSync(path.join(project.folder, "index.ts"), "utf8");
    await project.write("index.ts", deployed(program)).up();
    project.write("index.ts", program);
  };
  const after = deployed ? { "index.ts": deploy } : {};
  await followPage(`guides/${guide}.md`, project, { DATABASE_URL: db.url, ...env }, after);
}

/** `events`, with 1,000 rows for each of 30 days, and partitions for the oldest `days` of those. */
async function withEvents(days = 31) {
  const db = await createDatabase();
  await db.query(`
    CREATE TABLE events (id bigint, created_at timestamptz NOT NULL) PARTITION BY RANGE (created_at);
    CREATE TABLE events_default PARTITION OF events DEFAULT`);
  for (let at = -30; at < days - 30; at += 1)
    await db.query(`CREATE TABLE events_p${day(at).replaceAll("-", "")} PARTITION OF events
                    FOR VALUES FROM ('${day(at)}') TO ('${day(at + 1)}')`);
  await db.query(
    "INSERT INTO events SELECT n, now() - n * interval '86.4 s' FROM generate_series(1, 30000) n",
  );
  return db;
}

test("partition a big live table", async (context) => {
  const db = await createDatabase();
  await db.query(ORDERS);
  await loadOrders(db, 20_000, 200);
  await db.query("ANALYZE orders");
  await follow(context, "partition-a-live-table", db);
  expect([await db.count("orders"), await db.count("orders_original")]).toEqual([20_000, 20_000]);
  expect((await db.partitions("orders")).length).toBeGreaterThan(6);
});

test("take over from pg_partman", async (context) => {
  const db = await createDatabase((await startDebianServer(context, "pg_partman")).url);
  await db.asSuperuser(`CREATE SCHEMA partman AUTHORIZATION ${db.owner.name}; CREATE EXTENSION pg_partman SCHEMA partman;
                        GRANT ALL ON ALL TABLES IN SCHEMA partman TO ${db.owner.name}`);
  await db.query(`
    CREATE TABLE events (created_at timestamptz NOT NULL) PARTITION BY RANGE (created_at);
    SELECT partman.create_parent('public.events', 'created_at', 'native', 'daily');
    UPDATE partman.part_config SET retention = '30 days', retention_keep_table = false`);
  await follow(context, "take-over-from-pg-partman", db);
  expect(await db.column("SELECT table_name FROM pgpartition.tables")).toEqual(["events"]);
});

test("rows are piling up in the default partition", async (context) => {
  const db = await withEvents(25);
  await db.query(
    "INSERT INTO events SELECT n, now() FROM generate_series(1, 270000) n; ANALYZE events",
  );
  await follow(context, "drain-the-default-partition", db);
  expect([await db.count("events"), await db.count("events_default")]).toEqual([300_000, 0]);
  expect(await db.exists("replaced_events_default")).toBe(true);
});

test("get back what retention removed", async (context) => {
  const db = await withEvents();
  await follow(context, "undo-retention", db, { deployed: (program) => program });
  expect(await db.count("events")).toBe(30_000);
});

test("archive and restore", async (context) => {
  const db = await withEvents();
  await follow(context, "archive-and-restore", db);
  expect(await db.count(`events WHERE created_at < '${day(-29)}'`)).toBeGreaterThan(0);
  expect(await db.count(`events WHERE created_at::date = '${day(-20)}'`)).toBe(0);
});

test("review in pull requests", async (context) => {
  const db = await withEvents();
  await follow(context, "review-in-pull-requests", db, {
    deployed: (program) => program.replace("9 days", "90 days"),
  });
  expect(await db.count("events")).toBe(30_000);
});

test("a stack and a policy for each environment", async (context) => {
  const [dev, prod] = [await createDatabase(), await createDatabase()];
  await follow(context, "environments", dev, { env: { PROD_URL: prod.url } });
  expect([await dev.exists("events"), await prod.exists("events")]).toEqual([false, true]);
});

test("get alerted", async (context) => {
  const db = await withEvents();
  await follow(context, "get-alerted", db);
  expect(await db.count("events")).toBe(30_000);
});
