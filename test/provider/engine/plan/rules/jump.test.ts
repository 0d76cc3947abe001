import { describe, expect, test } from "vitest";
import { check } from "../../../../../provider/engine";
import { clockHasJumped } from "../../../../../provider/engine/plan/rules/jump";
import {
  maintainNow,
  PASSES,
  policyResource,
  RUNNERS,
  tableResource,
} from "../../../../support/resources";
import { inSql, inTypeScript } from "../../../../support/rule-twins";
import {
  ageRetention,
  daily,
  day,
  events,
  fillDays,
  ids,
  inDays,
  partitionOf,
} from "../../../../support/tables";
import { createDatabase } from "../../../../support/test-database";

const problems = async (db) =>
  (await check({ connection: db.url })).findings.flatMap(({ problem }) => problem ?? []);
/** A table whose policy has been in force for a month. */
async function settled(table, policy) {
  const db = await createDatabase();
  const resource = await tableResource(db).up({ ...table, lockTimeout: "5 seconds" });
  await policyResource(db).up({ table: { name: table.name ?? "events" }, ...policy });
  await ageRetention(db, "30 days");
  return { db, resource };
}

const held = (db) => db.count("pgpartition.partitions WHERE NOT attached");

describe.each(PASSES)("for %s", (_, pass) => {
  async function grown() {
    const { db } = await settled(ids(), { keep: 3000 });
    for (let high = 1000; high <= 6000; high += 1000) {
      await db.query(`INSERT INTO ids SELECT generate_series(${high - 999}, ${high})`);
      await pass(db);
    }
    return db;
  }

  test("steady growth is routine", async () => {
    const db = await grown();
    expect([await db.count("ids"), await held(db), await problems(db)]).toEqual([3001, 0, []]);
  });

  test("far-off ids are a jump, and the rows come back when those are deleted", async () => {
    const db = await grown();
    await db.query("INSERT INTO ids SELECT 9000000000000 + generate_series(1, 150)");
    await pass(db);
    await pass(db);
    expect(await db.count("ids WHERE id <= 6000")).toBe(0);
    expect(await problems(db)).toContain("cutoff-jumped");
    await db.query("DELETE FROM ids WHERE id > 6000");
    await maintainNow(db);
    expect(await db.count("ids")).toBe(3001);
    expect(await problems(db)).not.toContain("cutoff-jumped");
  });

  test("a jump that expires nothing does not excuse the step that follows it", async () => {
    const { db } = await settled(ids(), { keep: 50_000 });
    for (const [from, to] of [
      [1, 3000],
      [50_000, 50_300],
      [60_000, 60_300],
    ]) {
      await db.query(`INSERT INTO ids SELECT generate_series(${from}, ${to})`);
      await pass(db);
    }
    expect(await db.count("ids WHERE id <= 3000")).toBe(0);
    expect(await problems(db)).toContain("cutoff-jumped");
    await db.query("DELETE FROM ids WHERE id > 3000");
    await maintainNow(db);
    expect(await db.count("ids")).toBe(3000);
  });

  test("late rows get a whole undo window, and a trickle of them keeps no table for ever", async () => {
    const { db } = await settled(events({ start: day(-2) }), { keep: "3 days" });
    const after = async (hours: number, rows: number) => {
      await ageRetention(db, `${hours} hours`);
      if (rows > 0) await fillDays(db, -9, -9, rows);
      await pass(db);
      const isHeld = await db.exists(partitionOf(-9));
      return [isHeld ? await db.count(partitionOf(-9)) : 0, await db.count("events")];
    };
    expect(await after(0, 1)).toEqual([1, 0]);
    expect(await after(23, 2)).toEqual([3, 0]);
    expect(await after(2, 4)).toEqual([3, 4]);
    expect(await after(23, 8)).toEqual([12, 0]);
    expect(await after(25, 16)).toEqual([16, 0]);
    expect(await after(25, 0)).toEqual([0, 0]);
  });

  test("the rows of a restarted sequence are held, and reported", async () => {
    const db = await grown();
    await db.query("INSERT INTO ids SELECT generate_series(1, 50)");
    await pass(db);
    await pass(db);
    expect([await db.count("ids_p0"), await problems(db)]).toEqual([50, ["cutoff-jumped"]]);
    await ageRetention(db, "25 hours");
    await pass(db);
    expect([await held(db), await problems(db)]).toEqual([0, []]);
  });

  test("a load that rolls back under maxSize is a jump, and a vacuum undoes it", async () => {
    const { db } = await settled(events({ start: day(-5) }, { primaryKey: undefined }), {
      maxSize: "4 MB",
    });
    await db.query(`ALTER TABLE ${partitionOf(0)} SET (autovacuum_enabled = false)`);
    await fillDays(db, -5, 0, 100);
    await pass(db);
    await db.query(
      "BEGIN; INSERT INTO events (note) SELECT repeat('x', 200) FROM generate_series(1, 30000); ROLLBACK",
    );
    await pass(db);
    expect([await db.count("events"), await held(db), await problems(db)]).toEqual([
      100,
      5,
      ["cutoff-jumped"],
    ]);
    await db.query("VACUUM FULL events");
    expect(await problems(db)).toContain("owed-restore");
    await maintainNow(db);
    expect(await db.count("events")).toBe(600);
  });

  test.each([
    [
      "encoding",
      "bigint",
      { encoding: "epoch-milliseconds" },
      { encoding: "epoch-microseconds" },
      "extract(epoch FROM t) * 1000",
    ],
    [
      "zone",
      "timestamp",
      { timeZone: "Etc/GMT+12" },
      { timeZone: "Etc/GMT-14" },
      "t AT TIME ZONE 'Etc/GMT+12'",
    ],
  ])(
    "what a wrong %s expires is held, and comes back with the right one",
    async (_, type, right, wrong, key) => {
      const declared = (layout) => ({
        columns: [{ name: "created_at", type }],
        partitionBy: daily({ start: day(-3), ...layout }),
        lockTimeout: "5 seconds",
      });
      const { db, resource } = await settled(declared(right), { keep: "2 days" });
      await db.query(
        `INSERT INTO events SELECT ${key} FROM generate_series(now() - interval '47 hours', now(), '1 hour') t`,
      );
      await resource.up(declared(wrong));
      // However long it is until the next pass.
      await ageRetention(db, "3 days");
      await pass(db);
      await pass(db);
      expect(await db.count("events")).toBeLessThan(48);
      await resource.up(declared(right));
      await maintainNow(db);
      expect(await db.count("events")).toBe(48);
    },
  );
});

describe.each(RUNNERS)("for %s", (_, run) => {
  test("a clock that is set years ahead drops nothing, and all is back once it is right", async () => {
    const { db } = await settled(events({ start: day(-9) }), { keep: "30 days" });
    await fillDays(db, -9, 0);
    for (let pass = 0; pass < 2; pass += 1) await run(db, inDays(2000));
    expect(await db.count("events")).toBe(0);
    expect(await problems(db)).toContain("cutoff-jumped");
    await maintainNow(db);
    expect(await db.count("events")).toBe(100);

    // Expiry is routine again afterwards.
    for (const days of [6, 12, 18, 22]) await run(db, inDays(days));
    expect([await db.count("events"), await db.exists(partitionOf(-9))]).toEqual([90, false]);
  });

  test("nor when it is wrong again, and only a deployment has seen it right", async () => {
    const { db, resource } = await settled(events({ start: day(-9) }), { keep: "30 days" });
    await fillDays(db, -9, 0);
    await run(db, inDays(2000));
    await resource.up(events({ start: day(-9), premake: 1 }));
    await run(db, inDays(2002));
    await maintainNow(db);
    expect(await db.count("events")).toBe(100);
  });

  test("nor does it end the undo window of what was held already", async () => {
    const { db } = await settled(events({ start: day(-9) }), { keep: "3 years" });
    await fillDays(db, -9, 0);
    await policyResource(db).up({ keep: "5 days" });
    await run(db, inDays(400));
    expect(await db.count(partitionOf(-9))).toBe(10);
  });

  test("passes that are always far apart become routine", async () => {
    const { db } = await settled(events({ start: day(-2), premake: 12 }), { keep: "3 days" });
    for (const days of [10, 20, 30]) await run(db, inDays(days));
    expect(await held(db)).toBe(0);
  });
});

test("TypeScript and SQL take the same pauses for a jump of the clock", async () => {
  const db = await createDatabase();
  await tableResource(db).up(events());
  await policyResource(db).up({ keep: "3 days" });
  const verdicts = [];
  for (const [strideDays, pauseDays] of [
    [0, 6.9],
    [0, 7.1],
    [3, 11.9],
    [3, 12.1],
    [3, -30],
  ]) {
    await db.query(
      `UPDATE pgpartition.managed_table SET clock_seen = '2030-01-01Z', clock_stride = ${strideDays} * 86400e6`,
    );
    const moment = new Date(Date.UTC(2030, 0, 1) + pauseDays * 864e5);
    const expected = await inTypeScript(db, moment, (level) => [clockHasJumped(level)]);
    expect(await inSql(db, moment, "ARRAY[pgpartition.clock_has_jumped(managed)]")).toEqual(
      expected,
    );
    verdicts.push(...expected.events);
  }
  expect(verdicts).toEqual(["false", "true", "false", "true", "false"]);
});
