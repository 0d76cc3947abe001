import { expect, test } from "vitest";
import { maintain } from "../../../../../provider/engine";
import { policyResource, tableResource } from "../../../../support/resources";
import { ids } from "../../../../support/tables";
import { createDatabase } from "../../../../support/test-database";

const insert = (db, from, to = from) =>
  db.query(`INSERT INTO ids SELECT generate_series(${from}::bigint, ${to})`);
const bounds = async (table) =>
  (await table.refresh()).partitions.map(({ from, to }) => `${from}..${to}`);
const retain = (db, keep) =>
  policyResource(db).up({ table: { name: "ids" }, keep, undoWindow: "0 seconds" });

test("stays ahead of the highest key, by premake or by twice the last advance", async () => {
  const db = await createDatabase();
  const table = await tableResource(db).up(ids());
  expect(await db.partitions("ids")).toEqual(["ids_default", "ids_p0", "ids_p1000", "ids_p2000"]);
  await insert(db, 2500);
  expect(await table.changes()).toBe(true);
  await maintain({ connection: db.url });
  expect((await table.refresh()).coveredUntil).toBe("8000");
  await insert(db, 2501, 6100);
  await maintain({ connection: db.url });
  expect((await table.refresh()).coveredUntil).toBe("14000");
  expect(await table.changes()).toBe(false);
});

test("a burst past the last partition is moved out of the default", async () => {
  const db = await createDatabase();
  const table = await tableResource(db).up({ ...ids(), lockTimeout: "5 seconds" });
  await insert(db, 1, 12_500);
  expect((await maintain({ connection: db.url })).ok).toBe(true);
  expect([await db.count("ids_default"), await db.count("ids")]).toEqual([0, 12_500]);
  expect((await table.refresh()).coveredUntil).toBe("38000");
});

test("a stray key far ahead neither drags partitions after it nor expires the real rows", async () => {
  const db = await createDatabase();
  const table = await tableResource(db).up(ids({ premake: 9 }));
  await insert(db, 1, 4500);
  await insert(db, 9999);
  await insert(db, 9e18);
  await retain(db, 2000);
  await maintain({ connection: db.url });
  expect(await db.value("SELECT min(id) FROM ids")).toBe("2000");
  expect(Number((await table.refresh()).coveredUntil)).toBeLessThanOrEqual(29_000);
  expect(await table.changes()).toBe(false);
});

test("a wider interval goes on from the last bound, with a bridging partition", async () => {
  const db = await createDatabase();
  const table = await tableResource(db).up(ids());
  await insert(db, 2999);
  await table.up(ids({ interval: 5000 }));
  expect(await bounds(table)).toEqual([
    "0..1000",
    "1000..2000",
    "2000..3000",
    "3000..5000",
    "5000..10000",
    "10000..15000",
  ]);
});

test.each([
  [
    "bigint",
    { interval: "1000000000000000001", start: "8000000000000000008" },
    ["8000000000000000008..9000000000000000009", "9000000000000000009..MAXVALUE"],
  ],
  ["smallint", { interval: 20_000, start: -32_768 }, ["MINVALUE..-20000", "-20000..0", "0..20000"]],
  ["int", { interval: 10, start: -5, premake: 1 }, ["-10..0", "0..10"]],
])("%s keys work to the ends of their type", async (type, layout, expected) => {
  const db = await createDatabase();
  const table = await tableResource(db).up(ids(layout, type));
  expect(await bounds(table)).toEqual(expected);
  expect(await table.changes()).toBe(false);
});

test("what retention dropped is not made again, even once the table is empty", async () => {
  const db = await createDatabase();
  const table = await tableResource(db).up(ids({ start: 0, premake: 5 }));
  await insert(db, 1, 5500);
  await retain(db, "2000");
  await db.query("TRUNCATE ids");
  await maintain({ connection: db.url });
  expect((await bounds(table))[0]).toBe("3000..4000");
});
