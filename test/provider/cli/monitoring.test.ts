import fs from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { check, maintain } from "../../../provider/engine";
import { cli, startCli } from "../../support/cli";
import { policyResource, scheduleResource, tableResource } from "../../support/resources";
import { daily, day, events, fillDays, partitionOf } from "../../support/tables";
import { temporaryFolder } from "../../support/temporary-folder";
import { createDatabase } from "../../support/test-database";

async function healthy(rest = {}) {
  const db = await createDatabase();
  await tableResource(db).up(
    events({ start: day(-3), premake: 6 }, { lockTimeout: "3 seconds", ...rest }),
  );
  await policyResource(db).up({
    table: { name: rest.name ?? "events" },
    keep: "3 days",
    undoWindow: "0 seconds",
  });
  await scheduleResource(db).up({ schedule: "@hourly", runner: "worker" });
  await maintain({ connection: db.url });
  return db;
}

const drop = (...days) => `DROP TABLE ${days.map((each) => partitionOf(each))}`;
const lastMaintained = (ago) =>
  `UPDATE pgpartition.managed_table SET maintained_at = now() - interval '${ago}'`;
const runs = (
  outcome,
  count,
) => `INSERT INTO pgpartition.journal_run (table_id, runner, finished_at, outcome, error)
                                  SELECT id, 'test', now(), '${outcome}', 'why' FROM pgpartition.managed_table, generate_series(1, ${count})`;
const STRAY = "INSERT INTO events (created_at) VALUES ('2999-01-01')";
const OLD = `CREATE TABLE old PARTITION OF events FOR VALUES FROM ('${day(-9)}') TO ('${day(-8)}')`;

test.each([
  [drop(6), {}, "ok"],
  [drop(1), {}, "critical missing-partition"],
  [drop(0), {}, "critical missing-partition"],
  [drop(2), {}, "warning short-coverage"],
  [drop(6), { minCoverage: "6 days" }, "warning short-coverage"],
  [STRAY, {}, "warning rows-in-default"],
  [STRAY, { maxDefaultRows: 1 }, "ok"],
  [OLD, {}, "warning overdue-expiry"],
  [OLD, { maxExpiryDelay: "1 week" }, "ok"],
  [lastMaintained("3 hours"), {}, "warning missing-run"],
  [lastMaintained("7 hours"), {}, "critical missing-run"],
  [lastMaintained("7 hours"), { maxRunAge: "1 day" }, "ok"],
  [runs("blocked", 1), {}, "warning blocked-run"],
  [runs("failed", 2), {}, "warning failed-run"],
  [runs("failed", 3), {}, "critical failed-run"],
  [runs("failed", 3), { maxFailures: 5 }, "warning failed-run"],
  ["DROP TABLE events", {}, "critical broken"],
])("check (%#) with the alerts %s", async (damage, alerts, expected) => {
  const db = await healthy({ alerts });
  await db.query(damage);
  const { findings } = await check({ connection: db.url, tables: ["events"] });
  expect(findings.map(({ status, problem = "" }) => `${status} ${problem}`.trim())).toEqual([
    expected,
  ]);
});

test("check exits 0, 1 or 3 with one line, also for a role that may only read", async () => {
  const db = await healthy();
  const monitor = await db.createRole();
  await db.asSuperuser(`GRANT pg_read_all_data TO ${monitor.name}`);
  const denied = await cli(monitor, "check");
  expect(denied.code).toBe(3);
  await db.query(/Run: (.*)/.exec(denied.stdout)[1]);
  expect(await cli(monitor, "check")).toMatchObject({
    code: 0,
    stdout: "PGPARTITION OK - 1 job in order | jobs=1 warnings=0 critical=0\n",
  });
  await db.query(STRAY);
  expect((await cli(monitor, "check")).code).toBe(1);
  expect((await startCli({}, "check", "--nonsense").finished).code).toBe(3);
});

test("the views give counts, bounds and sizes, and history gives each step with its rows", async () => {
  const db = await healthy();
  await fillDays(db, 20, 20);
  await maintain({ connection: db.url });
  const [table] = await db.query("TABLE pgpartition.tables");
  expect(table).toMatchObject({
    table_name: "events",
    partitions: "12",
    lowest_bound: `${day(-3)} 00:00:00+00`,
    highest_bound: `${day(21)} 00:00:00+00`,
  });
  expect(table.total_bytes).toBe(
    await db.value("SELECT sum(pg_total_relation_size(relid)) FROM pg_partition_tree('events')"),
  );
  expect(Number(table.average_bytes)).toBe(Math.round(table.total_bytes / 12));
  expect(await db.count("pgpartition.partitions WHERE bound = 'DEFAULT'")).toBe(1);
  expect((await cli(db, "history", "--limit", "1")).stdout).toMatch(
    /^.* UTC {2}public.events {2}maintain {2}succeeded\n {2}create partition .* \(\d+ ms, 10 rows\)\n$/,
  );
  expect((await cli(db, "history", "--failed")).stdout).toMatch(/no such run/);
});

test("the page draws each partition by its state, and names stay text", async () => {
  const name = `<img src=x onerror="1">&`;
  const db = await healthy({ name });
  await policyResource(db).up({ table: { name }, keep: "1 day" });
  const folder = fs.mkdtempSync(path.join(tmpdir(), "pgpartition-page-"));
  onTestFinished(() => fs.rmSync(folder, { recursive: true }));
  expect((await cli(db, "status", "--html", path.join(folder, "page.html"))).code).toBe(0);
  const page = fs.readFileSync(path.join(folder, "page.html"), "utf8");
  expect(Array.from(page.matchAll(/<span class="(\w+)" style/g), ([, state]) => state)).toEqual([
    "held",
    "held",
    "kept",
    "current",
    ...Array(6).fill("ahead"),
  ]);
  expect(page).not.toMatch(/<img|onerror="|<script|https?:/);
});

test("the page marks partitions that await their drop, and a conversion with its progress", async () => {
  const [db, file] = [await createDatabase(), path.join(temporaryFolder(), "page.html")];
  await tableResource(db).up(events({ start: day(-4) }));
  await policyResource(db).up({ keep: "2 days" });
  await db.query("CREATE TABLE plain AS SELECT now() AS created_at");
  await tableResource(db).up({
    name: "plain",
    partitionBy: daily(),
    convert: { method: "copy", cutover: "hold" },
  });
  await cli(db, "status", "--html", file);
  expect(fs.readFileSync(file, "utf8")).toMatch(
    /public.events<.*>2 held before a drop<[^]*public.plain<.*>rewriting<[^]*<progress value="1.000"/,
  );
});
