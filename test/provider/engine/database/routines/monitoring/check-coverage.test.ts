import fc from "fast-check";
import { expect, test } from "vitest";
import { seeded } from "../../../../../support/arbitraries";
import { tableResource } from "../../../../../support/resources";
import { day } from "../../../../../support/tables";
import { createDatabase } from "../../../../../support/test-database";

const time = (more = {}) => ({
  type: "time",
  column: "at",
  interval: "1 day",
  premake: 1,
  ...more,
});
const hash = { type: "hash", columns: ["id"], modulus: 2 };
const ranges = (from, to) => ({
  type: "range",
  columns: ["at"],
  partitions: [{ name: "one", from: day(from), to: day(to) }],
});
const LAYOUTS = [
  time(),
  time({ start: day(3) }),
  time({ subpartitionBy: hash }),
  ranges(-1, 9),
  ranges(-9, -1),
  hash,
  time({ subpartitionBy: { type: "integer", column: "id", interval: 100, premake: 1 } }),
  time({ subpartitionBy: { type: "list", column: "kind", partitions: { a: ["a"], b: ["b"] } } }),
  { type: "integer", column: "id", interval: 100, premake: 1 },
  { type: "list", column: "kind", partitions: { a: ["a"], b: ["b"] }, subpartitionBy: time() },
];
const COLUMNS = [
  { name: "id", type: "bigserial" },
  { name: "at", type: "timestamptz", default: "now()" },
  { name: "kind", type: "text", default: "'a'" },
];

test("whatever has happened to a table, if check says OK, a row of now lands in a partition of its own", async () => {
  const db = await createDatabase();
  const names = [];
  for (const [at, partitionBy] of LAYOUTS.entries()) {
    for (const defaultPartition of [true, false]) {
      names.push(`t${at}_${defaultPartition}`);
      await tableResource(db).up({
        name: names.at(-1),
        columns: COLUMNS,
        partitionBy,
        defaultPartition,
      });
    }
  }
  const verdicts = new Set();
  const property = fc.asyncProperty(
    fc.constantFrom(...names),
    fc.option(fc.nat(), { freq: 2 }),
    fc.constantFrom(1, 1, 150, 5000),
    async (name, victim, nextId) => {
      await db.query(`BEGIN; ALTER SEQUENCE ${name}_id_seq RESTART ${nextId}`);
      try {
        const members = await db.column(
          `SELECT relid::text FROM pg_partition_tree('${name}') WHERE level > 0 ORDER BY 1`,
        );
        if (victim !== null) await db.query(`DROP TABLE ${members[victim % members.length]}`);
        const statuses = await db.column(
          `SELECT status FROM pgpartition.managed_table managed, pgpartition.check_table(managed, '25 hours') WHERE table_name = '${name}'`,
        );
        const home = await db
          .value(`INSERT INTO ${name} DEFAULT VALUES RETURNING tableoid::regclass::text`)
          .catch(() => "rejected");
        verdicts.add(statuses[0] ?? "ok");
        if (home === "rejected") expect(statuses).toContain("critical");
        else if (home.endsWith("_default")) expect(statuses).not.toEqual([]);
      } finally {
        await db.query("ROLLBACK");
      }
    },
  );
  await fc.assert(property, seeded(200));
  expect(verdicts).toEqual(new Set(["ok", "warning", "critical"]));
});

test("check warns when the rows cannot be in the declared encoding", async () => {
  const db = await createDatabase();
  await db.query(`CREATE TABLE events (at bigint) PARTITION BY RANGE (at);
    CREATE TABLE seconds PARTITION OF events FOR VALUES FROM (1700000000) TO (1800000000); INSERT INTO events VALUES (1750000000)`);
  await tableResource(db).up({
    partitionBy: time({ encoding: "epoch-milliseconds", start: day(0) }),
  });
  expect(await db.column("SELECT problem FROM pgpartition.check()")).toEqual(["layout-mismatch"]);
});
