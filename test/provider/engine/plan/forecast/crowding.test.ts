import { describe, expect, test } from "vitest";
import { check } from "../../../../../provider/engine";
import { readRecord } from "../../../../../provider/engine/report/plan-record";
import {
  maintainNow,
  PASSES,
  policyResource,
  RUNNERS,
  tableResource,
} from "../../../../support/resources";
import {
  ageRetention,
  day,
  events,
  fillDays,
  inDays,
  partitionOf,
} from "../../../../support/tables";
import { createDatabase } from "../../../../support/test-database";

const SLOW = { lockTimeout: "5 seconds" };
const lossesOf = async (table, args) => readRecord((await table.preview(args)).record).losses;

/** Three old days and today, with a gap between, all within `keepPartitions` for a month. */
async function withGap(keepPartitions: number) {
  const db = await createDatabase();
  const table = await tableResource(db).up(events({}, SLOW));
  await fillDays(db, -40, -38);
  await fillDays(db, 0, 0);
  await maintainNow(db);
  const policy = await policyResource(db).up({ keepPartitions });
  await ageRetention(db, "30 days");
  return { db, table, policy };
}

describe.each(PASSES)("for %s", (_, pass) => {
  test("what late rows in a gap push out of keepPartitions is held, and reported", async () => {
    const { db, policy } = await withGap(4);
    await fillDays(db, -10, -8, 1);
    await pass(db);
    await pass(db);
    expect(await db.count("events")).toBe(13);
    expect((await check({ connection: db.url })).findings.map(({ problem }) => problem)).toContain(
      "cutoff-jumped",
    );
    await policy.up({ keepPartitions: 7 });
    expect(await db.count("events")).toBe(43);
  });

  test("what an earlier start pushes out is counted at preview, and held", async () => {
    const { db, table, policy } = await withGap(6);
    expect(await lossesOf(table, events({ start: day(-2) }, SLOW))).toBeUndefined();
    const args = events({ start: day(-4) }, SLOW);
    expect(await lossesOf(table, args)).toEqual([{ of: "rows", rows: 20 }]);
    await table.up(args);
    await pass(db);
    expect(await db.count("events")).toBe(20);
    await policy.up({ keepPartitions: 20 });
    expect(await db.count("events")).toBe(40);
  });

  test("what a new index pushes out of maxSize is named at preview, and held", async () => {
    const db = await createDatabase();
    const table = await tableResource(db).up(events({ start: day(-9) }, SLOW));
    await fillDays(db, -9, 0, 2000);
    await db.query("VACUUM events");
    const bytes = await db.value(
      "SELECT sum(pg_total_relation_size(relid))::float8 FROM pg_partition_tree('events')",
    );
    const indexed = events(
      { start: day(-9) },
      { ...SLOW, indexes: [{ name: "by_note", columns: ["note"] }] },
    );
    const policy = await policyResource(db).up({ maxSize: "1 GB" });
    expect(await lossesOf(table, indexed)).toBeUndefined();
    await policy.up({ maxSize: `${Math.ceil((bytes * 1.03) / 1024)} kB` });
    await ageRetention(db, "30 days");
    expect(await lossesOf(table, indexed)).toEqual([{ of: "rows" }]);
    await table.up(indexed);
    await pass(db);
    expect(await db.count("events")).toBeLessThan(20_000);
    await policy.up({ maxSize: "1 GB" });
    expect(await db.count("events")).toBe(20_000);
  });
});

describe.each(RUNNERS)("for %s", (_, run) => {
  async function tenDays(keepPartitions: number) {
    const db = await createDatabase();
    const table = await tableResource(db).up(events({ start: day(-9) }, SLOW));
    await fillDays(db, -9, 0);
    await policyResource(db).up({ keepPartitions });
    await ageRetention(db, "30 days");
    return { db, table };
  }

  test("what a narrower interval pushes out is counted at preview, and held however late it goes", async () => {
    const { db, table } = await tenDays(14);
    const hourly = events({ start: day(-9), interval: "1 hour" }, SLOW);
    expect(await lossesOf(table, hourly)).toEqual([{ of: "rows", rows: 100 }]);
    await table.up(hourly);
    await maintainNow(db);
    await ageRetention(db, "30 days");
    for (const days of [1, 1.7]) await run(db, inDays(days));
    expect([await db.count("events"), await db.count(partitionOf(-1))]).toEqual([0, 10]);
  });

  test("a new current partition pushes out the oldest as a matter of routine", async () => {
    const { db } = await tenDays(10);
    for (const days of [1, 2]) await run(db, inDays(days));
    expect([await db.count("events"), await db.count("pgpartition.expired_partition")]).toEqual([
      80, 0,
    ]);
  });
});
