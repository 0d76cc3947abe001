import { expect, test } from "vitest";
import { maintain } from "../../../../provider/engine";
import { policyResource, tableResource } from "../../../support/resources";
import { daily, day, events, fillDays, fingerprint, partitionOf } from "../../../support/tables";
import { createDatabase } from "../../../support/test-database";

async function withRows(rest = {}) {
  const db = await createDatabase();
  const table = await tableResource(db).up(events({ start: day(-5) }, rest));
  await fillDays(db, -5, 0);
  return { db, table, rows: await fingerprint(db) };
}

test("an empty table is dropped; one with rows is refused, wherever they are", async () => {
  const db = await createDatabase();
  const table = await tableResource(db).up(events());
  await fillDays(db, 900, 900, 1);
  await expect(table.destroy()).rejects.toThrow(/has rows, so it was not dropped. Set onDelete/);
  await db.query("DELETE FROM events");
  await table.destroy();
  expect(await db.column("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")).toEqual(
    [],
  );
  expect((await maintain({ connection: db.url })).tables).toEqual([]);
});

test("rows that row security hides do not make a table look empty", async () => {
  const { db, table } = await withRows();
  await db.query("ALTER TABLE events ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY");
  await expect(table.destroy()).rejects.toThrow(/row-level security|has rows/);
  expect(await db.count(partitionOf(0))).toBe(10);
});

test("a drop never cascades", async () => {
  const { db, table } = await withRows({ onDelete: "drop" });
  await db.query("CREATE VIEW report AS SELECT * FROM events");
  await expect(table.destroy()).rejects.toThrow(/view (public.)?report depends on/);
  await db.query("DROP VIEW report");
  await table.destroy();
  expect(await db.exists("events")).toBe(false);
});

test("a rename keeps the rows, the policy and what it holds", async () => {
  const { db, table, rows } = await withRows();
  const policy = await policyResource(db).up({ keep: "2 days" });
  const renamed = { schema: "Audit", name: "log.v2" };
  await table.up(events({ premake: 3 }, renamed));
  expect(await db.exists("events")).toBe(false);
  expect(await db.partitions('"Audit"."log.v2"')).toContain(partitionOf(3, "log.v2"));
  await policy.up({ table: renamed, keep: "30 days" });
  expect(await fingerprint(db, '"Audit"."log.v2"')).toBe(rows);
  expect([await table.changes(), await policy.changes()]).toEqual([false, false]);
});

test("a rename onto another table is refused", async () => {
  const { db, table } = await withRows();
  await db.query("CREATE TABLE taken (LIKE events) PARTITION BY RANGE (created_at)");
  expect(await table.refusal(events({}, { name: "taken" }))).toMatch(
    /cannot be renamed to public.taken, which already exists/,
  );
});

test("without columns, the migration renames and the resource follows", async () => {
  const { db, table, rows } = await withRows();
  await table.up({ partitionBy: daily() });
  const policy = await policyResource(db).up({ keep: "2 days" });
  const renamed = { name: "log", partitionBy: daily() };
  expect(await table.refusal(renamed)).toMatch(
    /public.log does not exist.*your migrations create and rename it/,
  );
  await db.query("ALTER TABLE events RENAME TO log");
  await table.up(renamed);
  await policy.destroy();
  expect(await fingerprint(db, "log")).toBe(rows);
});

test("a resource that no longer holds the table deletes nothing", async () => {
  const { db, table: old } = await withRows({ onDelete: "drop" });
  const oldPolicy = await policyResource(db).up({ keep: "2 days" });
  const table = await tableResource(db).up(old.state.inputs);
  const policy = await policyResource(db).up({ keep: "2 days" });
  await oldPolicy.destroy();
  await old.destroy();
  expect(await db.count("events")).toBe(30);
  expect([await table.changes(), await policy.changes()]).toEqual([false, false]);
});

test("another stack is refused until it takes over, and the first then is", async () => {
  const { db, table: production, rows } = await withRows({ onDelete: "drop" });
  const policy = await policyResource(db).up({ keep: "30 days" });
  const staging = tableResource(db, "organization/app/staging");
  const refused = /belongs to the stack organization\/app\/test.*takeOver: true/;
  expect(await staging.refusal(events())).toMatch(refused);
  await expect(staging.provider.create(staging.inputs(events()))).rejects.toThrow(refused);
  expect(await policyResource(db, staging.stack).refusal({ keep: "1 day" })).toMatch(refused);

  await staging.up(events({}, { takeOver: true }));
  expect(await db.value("SELECT policy FROM pgpartition.managed_table")).toBeNull();
  expect(await production.refusal(events())).toMatch(
    /belongs to the stack organization\/app\/staging/,
  );
  await policy.destroy();
  await production.destroy();
  expect(await fingerprint(db)).toBe(rows);
});

test("a renamed stack keeps its tables, and a kept table is free for any stack", async () => {
  const { db, table } = await withRows({ onDelete: "keep" });
  table.stack = "organization/app/renamed";
  await table.up();
  expect(await db.value("SELECT stack FROM pgpartition.managed_table")).toBe(table.stack);
  await table.destroy();
  await tableResource(db, "organization/other/dev").up(events());
  expect(await db.count("events")).toBe(60);
});

test("a dropped table is gone at refresh, and is made again with or without one", async () => {
  const { db, table } = await withRows();
  const { inputs } = table.state;
  await db.query("DROP TABLE events");
  await table.up();
  await db.query("DROP TABLE events");
  expect(await table.refresh()).toBeUndefined();
  await table.up(inputs);
  expect(await db.partitions("events")).toHaveLength(9);
});

test("state from a later release is refused", async () => {
  const { table } = await withRows();
  table.state.outputs.stateVersion = 99;
  await expect(table.destroy()).rejects.toThrow(/later release/);
});
