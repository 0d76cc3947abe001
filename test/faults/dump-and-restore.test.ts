import path from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { check, maintain, restore } from "../../provider/engine";
import { BINARIES, startDebianServer } from "../support/debian-server";
import {
  policyResource,
  rollupResource,
  scheduleResource,
  tableResource,
  taskResource,
} from "../support/resources";
import { runProcess, succeed } from "../support/run-process";
import { day, events, fillDays, fingerprint, partitionOf } from "../support/tables";
import { temporaryFolder } from "../support/temporary-folder";
import { createDatabase } from "../support/test-database";

test("a managed database survives pg_dump and restore, with all the work that it owes", async (context) => {
  const { url: server } = await startDebianServer(context, "pg_partman");
  const [db, copy, folder] = [
    await createDatabase(server),
    await createDatabase(server),
    temporaryFolder(),
  ];
  const pause = { lockTimeout: "3 seconds" };
  const table = await tableResource(db).up(events({ start: day(-6) }, pause));
  await fillDays(db, -6, 0);
  await db.query(
    "CREATE TABLE plain AS SELECT * FROM events; ALTER TABLE plain ADD PRIMARY KEY (id, created_at)",
  );
  const rows = await fingerprint(db);
  const rollup = await rollupResource(db).up({ bucket: "daily", aggregates: { hits: "count(*)" } });
  const archive = { url: pathToFileURL(folder).href };
  const policy = await policyResource(db).up({ keep: "5 days", archive, undoWindow: "0 seconds" });
  await policy.up({ keep: "3 days", archive });
  const converting = {
    name: "plain",
    partitionBy: events().partitionBy,
    convert: { method: "copy", cutover: "hold" },
    ...pause,
  };
  const plain = await tableResource(db).up(converting);
  const others = [
    await scheduleResource(db).up({ schedule: "@hourly", runner: "worker" }),
    await taskResource(db).up({ sql: "SELECT 1", repeat: "1 hour" }),
  ];

  const [tool, file] = [(name) => path.join(BINARIES, "bin", name), path.join(folder, "dump")];
  await succeed(runProcess(tool("pg_dump"), ["--format=custom", "--file", file, db.url]));
  await succeed(
    runProcess(tool("pg_restore"), [
      "--exit-on-error",
      "--no-owner",
      "--no-acl",
      "--dbname",
      copy.url,
      file,
    ]),
  );
  for (const resource of [table, rollup, policy, plain, ...others]) {
    for (const properties of [resource.state.inputs, resource.state.outputs])
      properties.connection = copy.url;
    // The restored database is another one, which the first update takes note of.
    await resource.up(resource.state.inputs);
    expect(await resource.changes()).toBe(false);
  }
  await copy.query("CALL pgpartition.maintain()");
  expect([
    (await maintain({ connection: copy.url })).ok,
    (await check({ connection: copy.url })).status,
  ]).toEqual([true, "ok"]);
  await policy.up({ ...policy.state.inputs, keep: "30 days" });
  await restore({ connection: copy.url, table: "events", partition: partitionOf(-6) });
  await copy.query(
    "DELETE FROM plain WHERE id = 1; INSERT INTO plain SELECT * FROM events WHERE id = 1",
  );
  await plain.up({ ...converting, connection: copy.url, convert: { method: "copy" } });
  expect([
    await fingerprint(copy),
    await fingerprint(copy, "plain"),
    await copy.value("SELECT sum(hits) FROM totals"),
    await db.count("events"),
  ]).toEqual([rows, rows, "70", 40]);
  expect(await copy.partitions("plain")).toContain(partitionOf(0, "plain"));
});

test("a delete that a rollup has not seen yet is taken in after a restore", async (context) => {
  const { url: server } = await startDebianServer(context, "pg_partman");
  const [db, copy] = [await createDatabase(server), await createDatabase(server)];
  const file = path.join(temporaryFolder(), "dump");
  await tableResource(db).up(events({ start: day(-1) }));
  await fillDays(db, -1, -1);
  await rollupResource(db).up({ bucket: "daily", aggregates: { hits: "count(*)" } });
  await db.query("DELETE FROM events WHERE id <= 2");
  const run = (tool, ...args) => succeed(runProcess(path.join(BINARIES, "bin", tool), args));
  await run("pg_dump", "--format=custom", "--file", file, db.url);
  await run("pg_restore", "--exit-on-error", "--no-owner", "--no-acl", "--dbname", copy.url, file);
  await copy.query("CALL pgpartition.maintain()");
  expect([
    await copy.column("SELECT hits::int FROM totals"),
    await copy.count("pgpartition.inexact_buckets"),
  ]).toEqual([[8], 0]);
});
