import { expect, test } from "vitest";
import { createProject, declare, previewOf, STACK_TRACE, writeProgram } from "../support/program";
import { maintainAt } from "../support/resources";
import { day, events, fillDays, fingerprint, inDays, partitionOf } from "../support/tables";
import { createDatabase } from "../support/test-database";

const TABLE = events({ start: day(-10) });

test("a preview shows the plan under each resource and writes nothing; a mistaken policy is reverted", async () => {
  const db = await createDatabase();
  const project = await createProject(db.url);
  declare(project, TABLE, { keep: "30 days" });
  const first = (await previewOf(project)).messages;
  expect(first["PartitionedTable events"]).toMatch(
    /create the table; create 13 partitions[^]*CREATE TABLE public.events \(\n[^]*-- locks: SHARE UPDATE EXCLUSIVE on public.events[^]*11 more like this/,
  );
  expect(first["RetentionPolicy events"]).toMatch(/keep 30 days, then drop/);
  expect(await db.relations()).toEqual([]);

  await project.up();
  await fillDays(db, -10, 0);
  const [rows, relations] = [await fingerprint(db), await db.relations()];
  const reader = await db.createRole();
  await db.asSuperuser(`GRANT pg_read_all_data TO ${reader.name}`);
  declare(project, TABLE, { keep: "3 days" });
  const { code, messages, operations } = await previewOf(
    project,
    "--config",
    `pgpartition:url=${reader.url}`,
  );
  expect([code, operations["RetentionPolicy events"]]).toEqual([0, "update"]);
  expect(messages["RetentionPolicy events"]).toMatch(
    /7 partitions, 70 rows, \d+ kB: detached now, dropped after[^]*ACCESS EXCLUSIVE on public.events[^]*DETACH PARTITION/,
  );
  expect(await db.relations()).toEqual(relations);

  await project.up("--config", `pgpartition:url=${db.url}`);
  expect(await db.count("events")).toBe(40);
  declare(project, TABLE, { keep: "30 days" });
  await project.up();
  expect(await fingerprint(db)).toBe(rows);
});

test("a preview goes on with a database that is unknown, and warns of one that is unreachable", async () => {
  const db = await createDatabase();
  const project = await createProject();
  writeProgram(
    project,
    `const server = new pulumi.dynamic.Resource(
       { create: async ({ given }) => ({ id: "server", outs: { url: given } }) },
       "server", { given: ${JSON.stringify(db.url)}, url: undefined });
     const table = new PartitionedTable("events", { ...${JSON.stringify(TABLE)}, connection: { url: server.url } });
     new RetentionPolicy("events", { table, keep: "30 days", action: "drop" });
     exports.covered = table.coveredUntil;`,
  );
  const unknown = await previewOf(project);
  expect([unknown.code, unknown.messages["PartitionedTable events"]]).toEqual([
    0,
    expect.stringMatching(/not known yet[^]*CREATE TABLE/),
  ]);
  expect(await project.up()).toContain(`${day(3)} 00:00:00+00`);

  const absent = `${project.root}/no-socket-here`;
  declare(
    project,
    { ...TABLE, connection: { host: absent, username: "nobody" } },
    undefined,
    "other",
  );
  const unreachable = await previewOf(project);
  expect([unreachable.code, unreachable.messages["PartitionedTable other"]]).toEqual([
    0,
    expect.stringMatching(/warning: .*Not checked against the database/),
  ]);
});

test("rolling forward is no change; drift is found and repaired; overdue work is done", async () => {
  const db = await createDatabase();
  const project = await createProject(db.url);
  declare(project, TABLE, { keep: "10 days", undoWindow: "0 seconds" });
  await project.up();
  await maintainAt(db, inDays(2));
  await project.run("preview", "--expect-no-changes", "--refresh");

  await db.query(`DROP TABLE ${partitionOf(-1)}`);
  const refresh = await project.attempt(
    "refresh",
    "--yes",
    "--skip-preview",
    "--expect-no-changes",
    "--diff",
  );
  expect([refresh.code, refresh.output]).toEqual([
    expect.toSatisfy((code) => code !== 0),
    expect.stringContaining("create 1 partition"),
  ]);
  await db.query(`UPDATE pgpartition.level SET tightened_cutoff = NULL, expired_until = NULL;
                  CREATE TABLE forgotten PARTITION OF events FOR VALUES FROM ('${day(-30)}') TO ('${day(-20)}')`);
  await project.up();
  expect([await db.exists(partitionOf(-1)), await db.exists("forgotten")]).toEqual([true, false]);

  await db.query("DROP TABLE events");
  expect(await project.run("refresh", "--yes", "--skip-preview")).toMatch(/2 deleted/);
  await project.up();
  expect(await db.partitions("events")).toHaveLength(14);
  await project.run("preview", "--expect-no-changes");
});

test("no rename, second stack or destroy loses a row, unless onDelete allows it", async () => {
  const db = await createDatabase();
  const project = await createProject(db.url);
  const policy = { keep: "30 days" };
  declare(project, TABLE, policy);
  await project.up();
  await fillDays(db, -10, 0);
  const rows = await fingerprint(db);

  declare(project, { ...TABLE, schema: "app", name: "log" }, policy);
  expect(await project.up()).not.toMatch(/replace|delete/);
  declare(project, { ...TABLE, schema: "app", name: "log" }, policy, "renamed");
  expect(await project.up()).toMatch(/2 deleted/);
  expect(await fingerprint(db, "app.log")).toBe(rows);
  expect(await db.count("pgpartition.managed_table WHERE policy IS NOT NULL")).toBe(1);

  await project.run("stack", "init", "staging", "--no-select");
  const second = await project.attempt(
    "preview",
    "--stack",
    "staging",
    "--config",
    `pgpartition:url=${db.url}`,
  );
  expect(second.output).toMatch(/belongs to the stack organization\/app\/dev/);
  expect(second.code).not.toBe(0);

  const destroy = await project.attempt("destroy", "--yes", "--skip-preview");
  expect(destroy.output).toMatch(/app.log has rows, so it was not dropped/);
  expect(destroy.output).not.toMatch(STACK_TRACE);
  expect(await fingerprint(db, "app.log")).toBe(rows);
  declare(
    project,
    { ...TABLE, schema: "app", name: "log", onDelete: "drop" },
    undefined,
    "renamed",
  );
  await project.up();
  await project.run("destroy", "--yes", "--skip-preview");
  expect(await db.exists("app.log")).toBe(false);
});
