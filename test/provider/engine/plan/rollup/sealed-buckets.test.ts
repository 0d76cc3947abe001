import { expect, test } from "vitest";
import { check } from "../../../../../provider/engine";
import {
  maintainNow,
  PASSES,
  policyResource,
  rollupResource,
  tableResource,
} from "../../../../support/resources";
import { daily, day, events, partitionOf } from "../../../../support/tables";
import { createDatabase } from "../../../../support/test-database";

const DAILY = { bucket: "1 day", aggregates: { hits: "count(*)" } };
const AT_ONCE = { keep: "2 days", undoWindow: "0 seconds" };

/** Ten rows on each of the last six days. */
async function source(layout = {}) {
  const db = await createDatabase();
  const table = await tableResource(db).up(
    events({ start: day(-5), ...layout }, { lockTimeout: "3 seconds" }),
  );
  const write = (from, to = from, rows = 10) =>
    db.query(`INSERT INTO events (created_at)
      SELECT date_trunc('day', now()) + days * interval '1 day' + n * interval '1 hour'
      FROM generate_series(${from}, ${to}) days, generate_series(1, ${rows}) n`);
  await write(-5, 0);
  const column = (name = "hits", from = "totals") =>
    db.column(`SELECT ${name}::int FROM ${from} ORDER BY bucket`);
  return { db, table, write, column };
}

test.each(PASSES)("%s adds a late row to a rollup that was declared again", async (_, pass) => {
  const { db, write, column } = await source();
  const rollup = await rollupResource(db).up(DAILY);
  await policyResource(db).up(AT_ONCE);
  await rollup.destroy();
  await rollupResource(db).up(DAILY);
  await write(-5, -5, 1);
  await pass(db);
  expect([await column(), await db.count("pgpartition.inexact_buckets")]).toEqual([
    [11, 10, 10, 10, 10, 10],
    0,
  ]);
});

test("someone else's history stays, also where the source has only some of its rows", async () => {
  const { db, column } = await source();
  await db.query(`CREATE TABLE totals (bucket timestamptz, hits bigint);
    INSERT INTO totals VALUES ('${day(-40)}', 77), ('${day(-5)}', 1440)`);
  await rollupResource(db).up(DAILY);
  await maintainNow(db);
  expect(await column()).toEqual([77, 1440, 10, 10, 10, 10, 10]);
  expect(await db.column("SELECT cause FROM pgpartition.inexact_buckets")).toEqual(["history"]);
});

test("an aggregate that is added later is NULL in sealed buckets, also after a late row", async () => {
  const { db, write, column } = await source();
  const rollup = await rollupResource(db).up(DAILY);
  await policyResource(db).up(AT_ONCE);
  await db.query("ALTER TABLE totals ADD ones bigint");
  const wider = { ...DAILY, aggregates: { ...DAILY.aggregates, ones: "sum(1)" } };
  expect((await rollup.preview(wider)).warnings.join()).toMatch(/ones cannot be known/);
  await rollup.up(wider);
  await write(-5, -5, 1);
  await maintainNow(db);
  expect([await column(), await column("ones")]).toEqual([
    [11, 10, 10, 10, 10, 10],
    [null, null, null, 10, 10, 10],
  ]);
});

test.each(PASSES)("%s reports the late rows that an aggregate cannot take in", async (_, pass) => {
  const { db, write, column } = await source();
  await rollupResource(db).up({
    ...DAILY,
    aggregates: { ...DAILY.aggregates, ids: "count(DISTINCT id)" },
  });
  await policyResource(db).up(AT_ONCE);
  await write(-5, -5, 3);
  await pass(db);
  await pass(db);
  expect([(await column())[0], (await column("ids"))[0]]).toEqual([13, 10]);
  expect(
    await db.query("SELECT from_time::date::text, late_rows::int FROM pgpartition.inexact_buckets"),
  ).toEqual([{ from_time: day(-5), late_rows: 3 }]);
  expect(JSON.stringify(await check({ connection: db.url }))).toMatch(/inexact-rollup.*3 in all/);
});

test.each(["date", "timestamp", "timestamptz"])(
  "a bucket column of type %s has the days of the source's zone",
  async (type) => {
    const { db } = await source({ timeZone: "Pacific/Auckland" });
    await db.query(`CREATE TABLE totals (bucket ${type} PRIMARY KEY, hits bigint)`);
    await rollupResource(db).up(DAILY);
    await db.query("INSERT INTO events (created_at) VALUES (now()), (now() - interval '2 days')");
    await maintainNow(db);
    await db.query("SET TimeZone = 'Pacific/Auckland'");
    expect(await db.query("SELECT bucket::text, hits FROM totals ORDER BY 1")).toEqual(
      await db.query(`SELECT date_trunc('day', created_at)::${type}::text AS bucket, count(*) AS hits
        FROM events GROUP BY 1 ORDER BY 1`),
    );
  },
);

test.each(PASSES)("%s chains rollups, each with its own retention", async (_, pass) => {
  const { db, write, column } = await source();
  await tableResource(db).up({
    name: "hourly",
    columns: [
      { name: "bucket", type: "timestamptz" },
      { name: "hits", type: "bigint" },
    ],
    partitionBy: daily({ column: "bucket", start: day(-5) }),
    lockTimeout: "3 seconds",
  });
  await rollupResource(db).up({ ...DAILY, bucket: "1 hour", into: { name: "hourly" } });
  await rollupResource(db).up({
    ...DAILY,
    source: { name: "hourly" },
    aggregates: { hits: "sum(hits)" },
  });
  await policyResource(db).up({ ...AT_ONCE, keep: "4 days" });
  await policyResource(db).up({ ...AT_ONCE, table: { name: "hourly" } });
  await write(-5, 0, 2);
  for (let passes = 0; passes < 3; passes += 1) await pass(db);
  expect([await column(), await db.exists(partitionOf(-4, "hourly"))]).toEqual([
    [12, 12, 12, 12, 12, 12],
    false,
  ]);
});

test("a policy that is deployed first drops nothing until its program's rollup is there", async () => {
  const { db, column } = await source();
  const rollups = [{ into: { name: "totals" }, aggregates: ["hits"] }];
  await policyResource(db).up({ ...AT_ONCE, rollups });
  await db.query("CALL pgpartition.maintain()");
  expect(await db.exists(partitionOf(-5))).toBe(true);
  await rollupResource(db).up(DAILY);
  expect([await db.exists(partitionOf(-5)), await column()]).toEqual([
    false,
    [10, 10, 10, 10, 10, 10],
  ]);
});

test("a change that would make old and new buckets disagree is refused, with its remedy", async () => {
  const { db, table } = await source();
  const rollup = await rollupResource(db).up(DAILY);
  await policyResource(db).up(AT_ONCE);
  expect(await rollup.refusal({ ...DAILY, aggregates: { hits: "sum(id)" } })).toMatch(
    /Give the new aggregate a column of its own/,
  );
  expect(await table.refusal(events({ timeZone: "Asia/Tokyo" }))).toMatch(
    /its timeZone.*Remove that Rollup/,
  );
  await rollup.destroy();
  expect(await rollupResource(db).refusal({ ...DAILY, bucket: "2 days" })).toMatch(
    /give another table as into/,
  );
});

test.each(PASSES)("%s counts a current row whose transaction outlasts a pass", async (_, pass) => {
  const { db } = await source();
  await rollupResource(db).up(DAILY);
  const writer = await db.connect();
  await writer.query("BEGIN; INSERT INTO events (created_at) VALUES (now())");
  await pass(db);
  await writer.query("COMMIT");
  expect(await db.count("pgpartition.source_write")).toBe(0);
  await pass(db);
  expect(await db.value("SELECT sum(hits)::int FROM totals")).toBe(61);
});

test.each(PASSES)("%s keeps the buckets of a partition that is truncated", async (_, pass) => {
  const { db, write, column } = await source();
  await rollupResource(db).up(DAILY);
  await db.query(`TRUNCATE ${partitionOf(-4)}; CREATE INDEX by_id ON ${partitionOf(-3)} (id)`);
  await db.query(`CLUSTER ${partitionOf(-3)} USING by_id`);
  await write(-4, -3, 1);
  await pass(db);
  expect(await column()).toEqual([10, 11, 11, 10, 10, 10]);
});

test.each([
  ["varchar(2)", "'abc' || id % 2", /value too long/],
  ["int", "'1'", undefined],
])("a group column of type %s in the target loses no count", async (type, value, error) => {
  const { db } = await source();
  await db.query(`UPDATE events SET note = ${value};
    CREATE TABLE totals (bucket timestamptz, note ${type}, hits bigint)`);
  const deploying = () => rollupResource(db).up({ ...DAILY, groupBy: ["note"] });
  if (error) return expect(deploying()).rejects.toThrow(error);
  await deploying();
  await db.query("INSERT INTO events (created_at, note) VALUES (now(), '01')");
  return expect(maintainNow(db)).rejects.toThrow(/make two of its groups equal/);
});

test.each([
  ["the same table", "SELECT", "old"],
  [
    "a copy",
    "CREATE TABLE copied AS TABLE old; DROP TABLE old; ALTER TABLE copied ALTER id SET NOT NULL, ALTER created_at SET NOT NULL",
    "copied",
  ],
])("%s that is attached again by hand is not counted twice", async (_, meanwhile, name) => {
  const { db, column } = await source();
  await rollupResource(db).up(DAILY);
  await db.query(`ALTER TABLE events DETACH PARTITION ${partitionOf(-4)};
    ALTER TABLE ${partitionOf(-4)} RENAME TO old; ${meanwhile}`);
  await maintainNow(db);
  await db.query(`DROP TABLE IF EXISTS ${partitionOf(-4)};
    ALTER TABLE events ATTACH PARTITION ${name} FOR VALUES FROM ('${day(-4)}') TO ('${day(-3)}')`);
  await maintainNow(db);
  expect([
    await column(),
    await db.column("SELECT cause FROM pgpartition.inexact_buckets"),
  ]).toEqual([[10, 10, 10, 10, 10, 10], ["lost rows"]]);
});

test("a delete that no trigger saw, and then a VACUUM FULL, counts no row twice", async () => {
  const { db, column } = await source();
  await rollupResource(db).up(DAILY);
  await db.query(`ALTER TABLE ${partitionOf(-4)} DISABLE TRIGGER USER;
    DELETE FROM ${partitionOf(-4)} WHERE extract(hour FROM created_at) < 3`);
  await db.query(`VACUUM FULL ${partitionOf(-4)}`);
  await maintainNow(db);
  expect([(await column())[1], await db.count("pgpartition.inexact_buckets")]).toEqual([10, 1]);
});

test("a bucket that is sealed and has rows follows migrations, and reports what it cannot", async () => {
  const { db, column } = await source();
  await db.query(`CREATE TYPE kind AS ENUM ('a'); ALTER TABLE events ADD kind kind DEFAULT 'a', ADD size int DEFAULT 1;
    UPDATE events SET note = 'same'`);
  const args = {
    bucket: "100 years",
    groupBy: ["kind"],
    aggregates: { hits: "sum(size)", notes: "count(DISTINCT note)" },
  };
  const rollup = await rollupResource(db).up(args);
  await db.query(`DROP TABLE ${partitionOf(-5)}`);
  await maintainNow(db);
  await db.query("UPDATE events SET note = 'other'");
  await maintainNow(db);
  expect(await db.column("SELECT cause FROM pgpartition.inexact_buckets")).toContain("late rows");

  await db.query(
    "ALTER TYPE kind RENAME VALUE 'a' TO 'b'; ALTER TABLE events RENAME size TO bytes",
  );
  await rollup.up({ ...args, aggregates: { ...args.aggregates, hits: "sum(bytes)" } });
  await db.query("INSERT INTO events (created_at) VALUES (now())");
  await maintainNow(db);
  expect(await column()).toEqual([61]);
});

test("a source that is copied into another layout has no row counted twice", async () => {
  const { db, table, write, column } = await source();
  await rollupResource(db).up(DAILY);
  await policyResource(db).up(AT_ONCE);
  await write(-5, 0, 1);
  const partitionBy = { type: "hash", columns: ["id"], modulus: 2, subpartitionBy: daily() };
  const converting = { partitionBy, lockTimeout: "3 seconds" };
  await table.up({ ...converting, convert: { method: "copy", cutover: "hold" } });
  await write(-5, 0, 1);
  await table.up({ ...converting, convert: { method: "copy" } });
  await write(-5, 0, 1);
  await maintainNow(db);
  expect([await column(), await db.count("pgpartition.inexact_buckets")]).toEqual([
    [13, 13, 13, 13, 13, 13],
    0,
  ]);
});

test("a column is retyped while a partition is held", async () => {
  const { db, write, column } = await source();
  await db.query("ALTER TABLE events ADD size int DEFAULT 1");
  await rollupResource(db).up(DAILY);
  await policyResource(db).up({ keep: "2 days" });
  await db.query("ALTER TABLE events ALTER size DROP DEFAULT, ALTER size TYPE text");
  await write(-5, -5, 1);
  await maintainNow(db);
  expect((await column())[0]).toBe(11);
});
