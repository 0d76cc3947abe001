import { expect, onTestFinished, test } from "vitest";
import { inspectOne } from "../../../../provider/engine/inspect/inspect";
import { readDatabase } from "../../../../provider/engine/inspect/read-database";
import { combine } from "../../../../provider/engine/model/step/plan";
import { withDatabase } from "../../../../provider/engine/operations/connect";
import { advice } from "../../../../provider/engine/plan/advice";
import { timeoutsFrom } from "../../../../provider/engine/plan/assemble-plan";
import { existingTable } from "../../../../provider/engine/plan/tree/existing-table";
import { startEmbeddedServer } from "../../../support/embedded-server";
import { tableResource } from "../../../support/resources";
import { daily, day, events, ids } from "../../../support/tables";
import { createDatabase } from "../../../support/test-database";

test("a preview warns when one query over the table would near the size of the lock table", async () => {
  const db = await createDatabase();
  const warnings = async (days) =>
    (await tableResource(db).preview(events({ start: day(-days) }))).warnings.join();
  expect([await warnings(9000), await warnings(90)]).toEqual([
    expect.stringMatching(/Raise max_locks_per_transaction/),
    "",
  ]);
});

test("check keeps no lock on a table that it has visited", async () => {
  const db = await createDatabase();
  await tableResource(db).up(ids());
  await db.query("INSERT INTO ids VALUES (1), (1000000000)");
  await db.query("BEGIN");
  expect(await db.column("SELECT problem FROM pgpartition.check()")).toEqual(["rows-in-default"]);
  expect(
    await db.count(
      "pg_locks WHERE pid = pg_backend_pid() AND relation::regclass::text LIKE 'ids%'",
    ),
  ).toBe(0);
});

test("a foreign key between partitioned tables is warned of on the releases that stop enforcing it", async () => {
  const db = await createDatabase();
  const columns = ["id", "created_at"];
  await tableResource(db).up(events({}, { name: "above" }));
  await tableResource(db).up(
    events({}, { foreignKeys: [{ name: "up", columns, references: { table: "above", columns } }] }),
  );
  const snapshot = await withDatabase(db.url, (database) =>
    readDatabase(database, (reading) => inspectOne(reading, { schema: "public", name: "events" })),
  );
  const on = (minorVersion) =>
    advice(
      existingTable(
        { ...snapshot, server: { ...snapshot.server, version: 15, minorVersion } },
        undefined,
        timeoutsFrom(),
      ),
      combine(),
    );
  expect([on(8), on(9)]).toEqual([[expect.stringMatching(/15.8 stops enforcing/)], []]);
});

test("before a conversion, each publication and slot whose consumers will see other names is named", async () => {
  const server = await startEmbeddedServer({ settings: { wal_level: "logical" } });
  onTestFinished(server.stop);
  const db = await createDatabase(server.url);
  await db.query(
    "CREATE TABLE events (created_at timestamptz PRIMARY KEY); CREATE PUBLICATION feed FOR TABLE events",
  );
  await db.asSuperuser("SELECT pg_create_logical_replication_slot('capture', 'pgoutput')");
  const args = { partitionBy: daily(), convert: { method: "attach" } };
  await expect(tableResource(db).up(args)).rejects.toThrow(
    /publication feed sends changes under the names of partitions/,
  );
  await db.query("ALTER PUBLICATION feed SET (publish_via_partition_root)");
  expect((await tableResource(db).preview(args)).warnings.join()).toMatch(
    /replication slot capture/,
  );
});
