import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { installCatalog } from "../../provider/engine/database/install-catalog";
import { withDatabase } from "../../provider/engine/operations/connect";
import { cli } from "../support/cli";
import { firstRelease } from "../support/first-release";
import { loadOrders, ORDERS, startLedger } from "../support/ledger";
import { createProject, writeProgram } from "../support/program";
import { CHECKOUT } from "../support/pulumi-project";
import { keepAt, tableResource } from "../support/resources";
import { killTree, startProcess } from "../support/run-process";
import { daily, day, events, fillDays, inDays, partitionOf, until } from "../support/tables";
import { temporaryFolder } from "../support/temporary-folder";
import { createDatabase } from "../support/test-database";
import { holdAsReader } from "../support/writer";

const ROUTINES = `SELECT pg_get_functiondef(oid) FROM pg_proc
  WHERE pronamespace = 'pgpartition'::regnamespace ORDER BY proname, pronargs`;

const USERS_ROUTINES = `
  CREATE FUNCTION pgpartition.is_managed() RETURNS int LANGUAGE sql RETURN 1;
  CREATE FUNCTION pgpartition.superseded_orders() RETURNS int LANGUAGE sql RETURN 2`;

const program = (folder, { keep = "3 days", cutover = "hold" } = {}) => `
  const table = new PartitionedTable("events", ${JSON.stringify({ partitionBy: daily({ start: day(-6) }), lockTimeout: "3 seconds" })});
  new RetentionPolicy("events", { table, keep: "${keep}", action: "drop" });
  const logs = new PartitionedTable("logs", ${JSON.stringify(events({ start: day(-4) }, { lockTimeout: "3 seconds" }))});
  new RetentionPolicy("logs", { table: logs, keep: "${keep}", action: "drop", undoWindow: "0 seconds", archive: { url: "file://${folder}" } });
  new PartitionedTable("orders", ${JSON.stringify({ partitionBy: daily(), lockTimeout: "3 seconds", convert: { method: "copy", widenUniqueKeys: true, cutover } })});
  new MaintenanceSchedule("often", { schedule: "1 seconds", runner: "worker" });`;

test("work that the first release left in flight goes on, and its worker stops harmlessly", async (context) => {
  const [released, db, archive] = [
    firstRelease(context),
    await createDatabase(),
    temporaryFolder(),
  ];
  await db.query(`${ORDERS}; CREATE TABLE owners (id int PRIMARY KEY); INSERT INTO owners VALUES (1), (2);
    CREATE TABLE events (created_at timestamptz, note text, owner int DEFAULT 1 REFERENCES owners) PARTITION BY RANGE (created_at)`);
  await loadOrders(db, 500);
  const project = await createProject(db.url);
  const install = (folder) => {
    const link = path.join(project.folder, "node_modules/pulumi-pgpartition");
    fs.rmSync(link);
    fs.symlinkSync(folder, link, "junction");
  };

  install(released);
  writeProgram(project, program(archive, { keep: "30 days" }));
  await project.up();
  await fillDays(db, -6, 0);
  await fillDays(db, -4, 0, 10, "logs");
  await db.query(`INSERT INTO events VALUES ('${day(-6)}', 'of another', 2)`);
  writeProgram(project, program(archive));
  await project.up();
  const monitor = await db.createRole();
  await db.query(`GRANT USAGE ON SCHEMA pgpartition TO ${monitor.name};
    GRANT SELECT ON ALL TABLES IN SCHEMA pgpartition TO ${monitor.name};
    GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA pgpartition TO ${monitor.name}`);
  // A role with a grant on one routine keeps it, and a view of a public one survives.
  const prober = await db.createRole();
  await db.query(`GRANT EXECUTE ON FUNCTION pgpartition.relation_of TO ${prober.name};
    CREATE VIEW problems AS SELECT * FROM pgpartition.check(); ${USERS_ROUTINES}`);
  const old = startProcess(
    process.execPath,
    [path.join(released, "dist/provider/cli/main.js"), "worker", "--poll", "50ms"],
    { env: { DATABASE_URL: db.url } },
  );
  onTestFinished(() => killTree(old.pid));
  await until(() => old.text.stdout.includes("serving"));
  const version = () => db.value("SELECT max(version) FROM pgpartition.migration");
  expect([await version(), await db.count("events"), await db.count("logs")]).toEqual([1, 40, 40]);

  install(CHECKOUT);
  expect(await project.run("preview", "--expect-no-changes")).toMatch(
    /schema is from an earlier release/,
  );
  expect(await version()).toBe(1);
  // An administrator's upgrade must leave the catalog to its owner.
  const ledger = await startLedger(db);
  expect(await cli({ url: db.superuserUrl }, "maintain")).toMatchObject({ code: 0 });
  await until(() => /at version 2.*Upgrade pulumi-pgpartition/.test(old.text.stdout));
  await db.query(
    "UPDATE pgpartition.migration SET applied_at = applied_at - interval '2 days'; SELECT pgpartition.prune()",
  );
  const fresh = await createDatabase();
  await withDatabase(fresh.url, installCatalog);
  await fresh.query(USERS_ROUTINES);
  expect(await db.column(ROUTINES)).toEqual(await fresh.column(ROUTINES));
  expect(
    await db.column(
      "SELECT proname FROM pg_proc WHERE pronamespace = 'pgpartition'::regnamespace AND has_function_privilege($1, oid, 'EXECUTE') ORDER BY 1",
      [prober.name],
    ),
    "the one that was granted, and the user's own two",
  ).toEqual(["is_managed", "relation_of", "superseded_orders"]);
  expect(await db.count("problems")).toBeGreaterThan(0);
  const lastRun = () =>
    db.value("SELECT max(id) FROM pgpartition.journal_run WHERE runner = 'worker'");
  const before = await lastRun();
  await db.query(
    `DROP TABLE ${partitionOf(2)}; DELETE FROM owners WHERE id = 2; ALTER TABLE events RENAME note TO remark; SELECT pg_sleep(2)`,
  );
  expect([await lastRun(), await db.exists(partitionOf(2))]).toEqual([before, false]);
  await db.query("CALL pgpartition.maintain()");
  expect((await cli(monitor, "check")).stdout).toMatch(/^PGPARTITION OK/);

  writeProgram(project, program(archive, { keep: "30 days", cutover: "auto" }));
  await project.up();
  const { errors, differing } = await ledger.stop();
  expect([errors, await differing(), await db.exists("orders_replaced")]).toEqual([[], 0, true]);
  expect([
    await db.count("events WHERE remark IS NOT NULL"),
    await db.count("events_set_aside"),
  ]).toEqual([70, 1]);
  expect(
    await cli(db, "restore", "--table", "logs", "--partition", partitionOf(-4, "logs")),
  ).toMatchObject({ code: 0 });
  expect(await db.count("logs")).toBe(50);
});

test("a pass of the first release's keeper outlives the upgrade", async (context) => {
  const released = createRequire(import.meta.url)(
    path.join(firstRelease(context), "dist/provider"),
  );
  const db = await createDatabase();
  await released.PartitionedTable.create(tableResource(db).inputs(events()));
  const [reader, caller] = [await holdAsReader(db), await db.connect()];
  const pass = keepAt(caller, inDays(1));
  await until(() => db.count("pgpartition.journal_run WHERE runner = 'keeper'"));
  await withDatabase(db.url, installCatalog);
  await reader.release();
  await pass;
  expect([
    await db.exists(partitionOf(3)),
    await db.column("SELECT outcome FROM pgpartition.journal_run WHERE runner = 'keeper'"),
  ]).toEqual([true, ["succeeded"]]);
}, 120_000);

test("a revoke on the table reaches what the first release gave its partitions", async (context) => {
  const released = createRequire(import.meta.url)(
    path.join(firstRelease(context), "dist/provider"),
  );
  const db = await createDatabase();
  const grants = [{ role: "public", privileges: ["select"] }];
  await released.PartitionedTable.create(tableResource(db).inputs(events({}, { grants })));
  const readable = "pg_class WHERE relispartition AND relkind = 'r' AND relacl::text ~ '[{,]=r/'";
  expect(await db.count(readable)).toBe(4);
  await withDatabase(db.url, installCatalog);
  await db.query("REVOKE SELECT ON events FROM PUBLIC");
  await keepAt(db, new Date());
  expect(await db.count(readable)).toBe(0);
});
