import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { cli } from "../../support/cli";
import { maintainAt, policyResource, tableResource } from "../../support/resources";
import { succeed } from "../../support/run-process";
import {
  daily,
  day,
  events,
  fillDays,
  fingerprint,
  inDays,
  partitionOf,
  until,
} from "../../support/tables";
import { temporaryFolder } from "../../support/temporary-folder";
import { createDatabase } from "../../support/test-database";
import { PREAMBLE } from "../../support/tofu-init";
import { tofuProject } from "../../support/tofu-project";

const table = (more = "", label = "events") => `
resource "pgpartition_table" "${label}" {
  name = "events"
  columns = [
    { name = "id", type = "bigint", identity = "always" },
    { name = "created_at", type = "timestamptz", not_null = true, default = "now()" },
    { name = "note", type = "text" },
  ]
  primary_key  = ["id", "created_at"]
  partition_by = { type = "time", column = "created_at", interval = "1 day", premake = 2, start = "${day(-5)}" }
  ${more}
}`;

const policy = (keep, label = "events") => `
resource "pgpartition_retention_policy" "events" {
  table  = pgpartition_table.${label}.ref
  keep   = "${keep}"
  action = "drop"
}`;

const OTHERS = `
resource "pgpartition_rollup" "daily" {
  source     = pgpartition_table.events.ref
  into       = { name = "totals" }
  bucket     = "1 day"
  aggregates = { rowCount = "count(*)" }
}
resource "pgpartition_maintenance_schedule" "hourly" {
  schedule = "@hourly"
  runner   = "worker"
}
resource "pgpartition_sql_task" "chore" {
  sql    = "SELECT 1"
  repeat = "1 hour"
}`;

test("all five resources are validated, planned, applied, repaired and destroyed", async (context) => {
  const db = await createDatabase();
  const project = await tofuProject(context, { TF_VAR_url: db.url });
  const configure = (url) =>
    project.write(
      `variable "url" {}\nresource "terraform_data" "server" { input = var.url }\nprovider "pgpartition" { url = ${url} }`,
      "provider.tf",
    );
  configure("terraform_data.server.output");

  project.write(table().replace('"1 day"', '"1m"'));
  expect((await project.run("validate")).output).toMatch(
    /Invalid partition_by.interval[^]*line \d+/,
  );
  project.write(table() + policy("30 days") + OTHERS);
  expect((await succeed(project.run("plan"))).output).toMatch(
    /database is not known yet[^]*CREATE TABLE public.events /,
  );
  expect(await db.relations()).toEqual([]);
  await project.apply();

  project.write(`provider "pgpartition" { url = "${db.url}" }`, "provider.tf");
  await project.apply();
  await fillDays(db, -5, 0);
  await maintainAt(db, inDays(1));
  await project.assertSettled();
  expect(await db.value('SELECT sum("rowCount")::int FROM totals')).toBe(60);

  await db.query(`DROP TABLE ${partitionOf(1)}; DELETE FROM pgpartition.task`);
  project.write(table() + policy("2 days") + OTHERS);
  const { output } = await succeed(project.run("plan", "-out=saved"));
  expect(output).toMatch(/3 partitions, 30 rows[^]*Locks:[^]*DETACH PARTITION/);
  expect(output).toMatch(/3 to change/);
  expect(await project.report()).toMatchObject({
    code: 2,
    stdout: expect.stringMatching(/Data would be lost[^]*30 rows/),
  });
  const stored = [
    await project.run("show", "-json", "saved"),
    await project.run("state", "pull"),
  ].map(({ stdout }) => JSON.parse(stdout));
  expect(JSON.stringify([stored[0].resource_changes, stored[1]])).not.toContain(db.owner.password);

  // More has come since the plan was saved, and is held like the rest.
  await fillDays(db, -4, -4);
  await project.apply("saved");
  expect([
    await db.count("events"),
    await db.count(partitionOf(-4)),
    await db.exists(partitionOf(1)),
  ]).toEqual([30, 20, true]);
  await project.assertSettled();

  expect((await project.run("destroy", "-auto-approve")).output).toMatch(
    /has rows, so it was not dropped. Set on_delete/,
  );
  expect(await db.count("events")).toBe(70);
  project.write(table('on_delete = "drop"'));
  await project.apply();
  project.write("");
  expect(await project.report()).toMatchObject({
    code: 2,
    stdout: expect.stringContaining("DROPPED FOR GOOD"),
  });
  await project.apply();
  expect(await db.exists("events")).toBe(false);
});

test("no replacement, move or failed create loses a row", async (context) => {
  const db = await createDatabase();
  const project = await tofuProject(context, { DATABASE_URL: db.url });
  await db.query(`CREATE TABLE events (id bigint GENERATED ALWAYS AS IDENTITY, created_at timestamptz NOT NULL DEFAULT now(),
    note text, PRIMARY KEY (id, created_at)) PARTITION BY RANGE (created_at); CREATE TABLE events_default PARTITION OF events DEFAULT`);
  await fillDays(db, -1, 0);
  const rows = await fingerprint(db);
  const reckless = 'on_delete = "drop"\n';

  project.write(
    table(`${reckless} indexes = [{ name = "by_id", columns = ["id"] }]\n checks = [{ name = "never", expression = "false" }]
    partition_template = { on_create = ["SELECT 1 / 0"] }`),
  );
  expect((await project.run("apply", "-auto-approve")).code).toBe(1);
  project.write(table(reckless) + policy("30 days"));
  expect(await project.apply()).toContain("tainted");
  await project.apply(
    "-replace=pgpartition_table.events",
    "-replace=pgpartition_retention_policy.events",
  );

  project.write(table(`${reckless} lifecycle { create_before_destroy = true }`));
  await succeed(project.run("taint", "pgpartition_table.events"));
  expect((await project.report()).code).toBe(0);
  await project.apply();

  // Its name is not known at plan, and turns out to be the same.
  project.write(
    'resource "terraform_data" "given" { input = "events" }' +
      table(reckless).replace('name = "events"', "name = terraform_data.given.output"),
  );
  await project.apply("-replace=pgpartition_table.events");
  expect(await fingerprint(db)).toBe(rows);

  // With one slot, the old address may be planned before the new one can be.
  project.write(table(reckless, "first"));
  const serial = await project.run("apply", "-auto-approve", "-parallelism=1");
  expect(serial.output).toMatch(
    serial.code === 0 ? /a new resource takes it over/ : /moved\s+block/,
  );
  project.write(
    table(`${reckless} for_each = toset(["one"])\n depends_on = [terraform_data.slow]`, "renamed") +
      '\nresource "terraform_data" "slow" {\n provisioner "local-exec" { command = "sleep 4" }\n}',
  );
  expect(await project.apply()).not.toContain("DROPPED");
  expect(await fingerprint(db)).toBe(rows);
  project.write(
    `${table(reckless)}\nmoved {\n from = pgpartition_table.renamed["one"]\n to = pgpartition_table.events\n}`,
  );
  expect(await project.apply()).toMatch(/has moved to[^]*0 added, 0 changed/);

  project.write(table(reckless) + table("", "twin"));
  expect((await project.run("plan")).output).toMatch(/Another pgpartition_table/);
  project.write(`removed {\n from = pgpartition_table.events\n lifecycle { destroy = false }\n}`);
  expect((await project.report()).stdout).toContain("stays in force");
  await project.apply();
  expect(await fingerprint(db)).toBe(rows);
});

test("the report sees rows go through a rollup or a tainted table, and a renamed task stays done", async (context) => {
  const db = await createDatabase();
  const project = await tofuProject(context, { DATABASE_URL: db.url });
  const rollup = (bucket, into) => `
    resource "pgpartition_rollup" "totals" {
      source     = pgpartition_table.events.ref
      into       = { name = "${into}" }
      bucket     = "${bucket}"
      aggregates = { rows = "count(*)" }
    }`;
  const task = (label) =>
    `\nresource "pgpartition_sql_task" "${label}" {\n name = "once"\n sql = "SELECT 1"\n}`;
  const spare = `
    resource "pgpartition_table" "spare" {
      name         = "spare"
      columns      = [{ name = "key", type = "text" }]
      partition_by = { type = "list", column = "key", partitions = { only = ["hush"] } }
      on_delete    = "drop"
    }`;
  // One bucket spans all the rows, so none of them can expire.
  const kept = table() + policy("1 day");
  const wide = rollup("100 years", "totals");
  project.write('provider "pgpartition" { hide_sql = true }', "provider.tf");
  project.write(table() + wide + spare + task("old"));
  await project.apply();
  await fillDays(db, -5, 0);
  await db.query("UPDATE pgpartition.task SET state = 'done'");
  project.write(kept + wide + spare + task("new"));
  await project.apply();
  expect([await db.count("events"), await db.column("SELECT state FROM pgpartition.task")]).toEqual(
    [60, ["done"]],
  );
  expect((await project.run("state", "pull")).stdout).not.toContain("FOR VALUES");

  project.write(kept + rollup("1 day", "daily") + spare + task("new"));
  expect(await project.report()).toMatchObject({
    code: 2,
    stdout: expect.stringContaining("stayed for its buckets"),
  });
  project.write(kept + spare + task("new"));
  expect((await project.report("-target=pgpartition_rollup.totals")).code).toBe(2);

  await succeed(project.run("taint", "pgpartition_table.spare"));
  project.write(
    table('on_delete = "drop"', "spare") +
      policy("1 day", "spare") +
      wide.replace("table.events", "table.spare") +
      task("new") +
      "\nremoved {\n from = pgpartition_table.events\n lifecycle { destroy = false }\n}",
  );
  expect(await project.report()).toMatchObject({
    code: 2,
    stdout: expect.not.stringContaining("failed"),
  });
});

test("an interrupt stops a conversion, and the next apply finishes it", async (context) => {
  const db = await createDatabase();
  const project = await tofuProject(context, { DATABASE_URL: db.url });
  await db.query("CREATE TABLE events (created_at timestamptz NOT NULL, note text)");
  await fillDays(db, -2, 0, 2000);
  const rows = await fingerprint(db);
  const converting = (speed) => `resource "pgpartition_table" "events" {
    name = "events"
    partition_by = { type = "time", column = "created_at", interval = "1 day" }
    convert = { method = "copy", rows_per_second = ${speed} }
    on_delete = "drop"
  }`;
  project.write(converting(100));
  const applying = project.start("apply", "-auto-approve");
  await until(() => db.count("pgpartition.rewrite_batch WHERE rows_copied > 0").catch(() => 0), 30);
  process.kill(applying.pid, "SIGINT");
  expect((await applying.finished).code).toBe(1);
  expect([await db.partitions("events"), await fingerprint(db)]).toEqual([[], rows]);

  project.write(converting(null));
  await project.apply();
  expect(await db.partitions("events")).toContain(partitionOf(-2));
  expect(await fingerprint(db)).toBe(rows);
});

test("what import prints is formatted, keeps names as text, and adopts", async (context) => {
  const db = await createDatabase();
  const name = 'a ${b} %{if} $${c} é😀 \\ "d"';
  const quoted = `"${name.replaceAll('"', '""')}"`;
  await db.query(`CREATE TABLE ${quoted} (kind text) PARTITION BY LIST (kind);
    CREATE TABLE "for" PARTITION OF ${quoted} FOR VALUES IN ('\${x}', NULL, '007')`);
  const layout = {
    type: "time",
    column: "id",
    interval: "1 day",
    encoding: { snowflake: { epoch: "2015-01-01" } },
  };
  await tableResource(db, "terraform").up({
    name: "flakes",
    columns: [{ name: "id", type: "bigint" }],
    partitionBy: layout,
  });
  await policyResource(db, "terraform").up({
    table: { name: "flakes" },
    keep: "9 days",
    tiers: [{ after: "1 day", minMax: ["id"] }],
  });
  const project = await tofuProject(context, { DATABASE_URL: db.url });
  project.write("", "versions.tf");
  project.write((await succeed(cli(db, "import", "--format", "terraform"))).stdout);
  await succeed(project.run("fmt", "-check", "-diff"));

  await succeed(project.run("import", "pgpartition_table.flakes", "public.flakes"));
  project.write(
    `import {\n to = pgpartition_retention_policy.flakes\n id = "flakes"\n}`,
    "imports.tf",
  );
  expect(await project.apply()).toContain("1 imported");
  await project.assertSettled();
  expect(await db.column("SELECT table_name FROM pgpartition.tables ORDER BY 1")).toEqual([
    name,
    "flakes",
  ]);
});

test("a table moves from Pulumi and back with no DDL, and a lock file serves another machine", async (context) => {
  const db = await createDatabase();
  await tableResource(db).up(events({ start: day(-5) }));
  await policyResource(db).up({ keep: "30 days" });
  await db.asSuperuser(`CREATE FUNCTION forbid() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''DDL''; END';
    CREATE EVENT TRIGGER forbid ON ddl_command_start EXECUTE FUNCTION forbid()`);
  const colleague = await tofuProject(context);
  const folder = temporaryFolder();
  const lock = (where) => path.join(where, ".terraform.lock.hcl");
  fs.copyFileSync(lock(colleague.folder), lock(folder));
  const project = await tofuProject(context, { DATABASE_URL: db.url }, folder);
  expect(fs.readFileSync(lock(folder), "utf8")).toBe(
    fs.readFileSync(lock(colleague.folder), "utf8"),
  );

  project.write(
    `${PREAMBLE}provider "pgpartition" { stack = "app/\${terraform.workspace}" }`,
    "versions.tf",
  );
  project.write(table() + policy("30 days"));
  expect((await project.run("plan")).output).toMatch(/organization\/app\/test[^]*take_over/);
  project.write(table("take_over = true") + policy("30 days"));
  await project.apply();
  expect(await db.value("SELECT stack FROM pgpartition.tables")).toBe("app/default");

  await tableResource(db).up({
    ...events(),
    partitionBy: daily({ start: day(-5) }),
    takeOver: true,
  });
  await policyResource(db).up({ keep: "30 days", takeOver: true });
  await succeed(project.run("destroy", "-auto-approve"));
  expect(
    await db.query("SELECT stack, policy IS NOT NULL AS kept FROM pgpartition.managed_table"),
  ).toEqual([{ stack: "organization/app/test", kept: true }]);
});
