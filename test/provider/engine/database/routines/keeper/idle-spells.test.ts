import { expect, test } from "vitest";
import { maintain } from "../../../../../../provider/engine";
import {
  maintainNow,
  policyResource,
  rollupResource,
  tableResource,
} from "../../../../../support/resources";
import {
  daily,
  day,
  EVENT_COLUMNS,
  events,
  fillDays,
  ids,
  partitionOf,
} from "../../../../../support/tables";
import { createDatabase } from "../../../../../support/test-database";

const isIdle = async (db, { at = null, forClient = true } = {}) =>
  (
    await db.value(
      "SELECT pgpartition.idle_tables(ARRAY(SELECT id FROM pgpartition.managed_table), $1, $2)",
      [at, forClient],
    )
  ).length === 1;

// A plan notes the pace, which a pass that skips the table would not.
async function stepsDue(db) {
  const session = await db.connect();
  await session.query("BEGIN");
  const { rows } = await session.query(
    "SELECT cardinality((pgpartition.try_plan(m, NULL)).steps) FROM pgpartition.managed_table m",
  );
  await session.end();
  return rows[0].cardinality;
}

async function settle(db) {
  for (let pass = 0; pass < 4 && !(await isIdle(db)); pass += 1) await maintainNow(db);
  expect(await isIdle(db)).toBe(true);
}

const tenants = {
  type: "list",
  column: "note",
  partitions: { some: ["a"] },
  subpartitionBy: daily({ start: day(-2) }),
};
const history = events({ start: day(-3) });

test.each([
  [
    "an integer layout",
    { ...ids(), name: "events" },
    { keep: 5000 },
    [
      "INSERT INTO events VALUES (1500)",
      "INSERT INTO events VALUES (3999)",
      "INSERT INTO events SELECT generate_series(4000, 7000)",
      "DROP TABLE events_p8000",
      "GRANT SELECT ON events TO PUBLIC",
    ],
  ],
  [
    "two levels",
    { columns: EVENT_COLUMNS, partitionBy: tenants },
    { keep: "9 days" },
    [
      `INSERT INTO events (created_at, note) VALUES ('${day(7)}', 'a')`,
      `DROP TABLE ${partitionOf(1, "events_some")}`,
    ],
  ],
  [
    "maxSize",
    history,
    { maxSize: "1 MB" },
    [`INSERT INTO events (created_at) SELECT '${day(-3)}' FROM generate_series(1, 20000)`],
  ],
  [
    "a rollup",
    history,
    { keepPartitions: 9 },
    [
      `INSERT INTO events (created_at) VALUES ('${day(-2)}')`,
      "DELETE FROM events",
      "INSERT INTO events DEFAULT VALUES",
    ],
  ],
])(
  "with %s, an empty plan is trusted only until something changes",
  async (name, table, policy, disturbances) => {
    const db = await createDatabase();
    await tableResource(db).up({ ...table, lockTimeout: "3 seconds" });
    await policyResource(db).up(policy);
    if (name === "a rollup")
      await rollupResource(db).up({ bucket: "1 day", aggregates: { rows: "count(*)" } });
    for (const disturbance of disturbances) {
      await settle(db);
      await db.query(disturbance);
      expect((await maintain({ connection: db.url })).tables[0].outcome, disturbance).toBe(
        "changed",
      );
    }
  },
);

test("it is trusted until the clock brings work, and the keeper's word is not enough for a client", async () => {
  const db = await createDatabase();
  const hourly = { ...daily({ interval: "1 hour", start: day(-1) }), premake: 1 };
  await tableResource(db).up({ ...events(), partitionBy: hourly });
  await fillDays(db, -1, -1);
  await policyResource(db).up({ keepPartitions: 100 });
  for (let pass = 0; pass < 3; pass += 1) await db.query("CALL pgpartition.maintain()");
  const { from, until } = (
    await db.query("SELECT lower(lasts) AS from, upper(lasts) AS until FROM pgpartition.idle_spell")
  )[0];
  const nextHour = (Math.floor(from.getTime() / 3_600_000) + 1) * 3_600_000;
  expect(nextHour - until.getTime()).toSatisfy((early) => early > 0 && early < 180_000);
  if (until > from)
    expect([
      await isIdle(db, { at: new Date(from.getTime() + 1), forClient: false }),
      await isIdle(db),
    ]).toEqual([true, false]);
  expect(await isIdle(db, { at: new Date(nextHour), forClient: false })).toBe(false);
});

test.each([true, false])(
  "keys that keep rising are planned only near a bound, and no due step is passed over (default partition: %s)",
  async (defaultPartition) => {
    const db = await createDatabase();
    await tableResource(db).up({
      ...ids(),
      name: "events",
      defaultPartition,
      lockTimeout: "3 seconds",
    });
    await policyResource(db).up({ keep: 1300, undoWindow: "0 seconds" });
    let skipped = 0;
    for (let top = 0; top < 3600; top += 100) {
      await db.query(`INSERT INTO events SELECT generate_series(${top + 1}, ${top + 100})`);
      const due = await stepsDue(db);
      if (await isIdle(db)) {
        expect(due, `at ${top}`).toBe(0);
        skipped += 1;
      }
      await maintainNow(db);
    }
    expect([skipped > 12, await db.value("SELECT min(id)::int FROM events")]).toEqual([true, 2000]);
  },
);

const addRows = (db, offset, count) =>
  db.query(
    `INSERT INTO events (created_at, note)
     SELECT '${day(offset)}', repeat('x', 500) FROM generate_series(1, ${count})`,
  );

test.each([{}, { grace: "1 day" }])(
  "a table that keeps growing is planned only near maxSize, and no due step is passed over (%o)",
  async (policy) => {
    const db = await createDatabase();
    await tableResource(db).up({ ...history, lockTimeout: "3 seconds" });
    for (const offset of [-3, -2]) await addRows(db, offset, 1000);
    await addRows(db, -1, 14_000);
    await policyResource(db).up({ maxSize: "10 MB", undoWindow: "0 seconds", ...policy });
    const skipped = { before: 0, after: 0 };
    const oldest = () => db.value("SELECT min(created_at)::date::text FROM events");
    for (let pass = 0; pass < 150 && (await oldest()) < day(-1); pass += 1) {
      await addRows(db, 0, 60);
      if (await isIdle(db)) {
        expect(await stepsDue(db), `in pass ${pass}`).toBe(0);
        skipped[(await oldest()) === day(-3) ? "before" : "after"] += 1;
      }
      await db.query("CALL pgpartition.maintain()");
      await maintainNow(db);
    }
    expect([await oldest(), skipped.before > 3, skipped.after > 3]).toEqual([day(-1), true, true]);
  },
);

test("growth that was passed over makes no jump of the next pass, and excuses none", async () => {
  const db = await createDatabase();
  await tableResource(db).up(history);
  await addRows(db, -3, 1000);
  await policyResource(db).up({ maxSize: "10 MB" });
  await settle(db);
  for (let pass = 0; pass < 40; pass += 1) {
    await addRows(db, 0, 80);
    await db.query("CALL pgpartition.maintain()");
  }
  expect(
    await db.query(
      `SELECT allowance::int, jumped_at, lurched_at
       FROM pgpartition.pace, pgpartition.managed_table
       WHERE gauge = 'size'`,
    ),
  ).toEqual([{ allowance: 2 ** 20, jumped_at: null, lurched_at: null }]);
});

test("a size that changes with no write ends an idle spell, so that jumps are measured from it", async () => {
  const db = await createDatabase();
  await tableResource(db).up(history);
  const old = partitionOf(-2);
  await db.query("ALTER TABLE events ALTER note SET STORAGE EXTERNAL");
  await db.query(`ALTER TABLE ${old} SET (autovacuum_enabled = false)`);
  const writer = await db.connect();
  await addRows(writer, -2, 5000);
  await writer.query(
    `INSERT INTO events (created_at, note) VALUES ('${day(-2)}', repeat('x', 1000000));
     CREATE INDEX loose ON ${old} (id) WITH (fillfactor = 10)`,
  );
  await writer.end();
  // Statistics that came in late would end the spell for another reason.
  const counted = () => db.value(`SELECT pg_stat_get_tuples_inserted('${old}'::regclass)::int`);
  await expect.poll(counted, { timeout: 15_000 }).toBe(5001);
  await policyResource(db).up({ maxSize: "10 MB" });
  await db.query("DELETE FROM events WHERE length(note) > 500");
  const notedSize = () => db.value("SELECT reading FROM pgpartition.pace WHERE gauge = 'size'");
  for (const change of [
    "ALTER INDEX loose SET (fillfactor = 100); REINDEX INDEX loose",
    "ALTER INDEX loose SET (fillfactor = 10); REINDEX INDEX loose",
    `VACUUM ${old}`,
  ]) {
    await db.query("DELETE FROM pgpartition.idle_spell");
    await settle(db);
    const before = await notedSize();
    await db.query(change);
    await db.query("CALL pgpartition.maintain()");
    expect(Math.abs((await notedSize()) - before), change).toBeGreaterThan(500_000);
  }
});

test("under targetSize, only a write to a partition that is measured ends an idle spell", async () => {
  const db = await createDatabase();
  const targetSize = { size: "1 MB", minInterval: "1 hour", maxInterval: "1 day" };
  await tableResource(db).up(events({ start: day(-5), targetSize }));
  await settle(db);
  for (const offset of [0, -5]) await addRows(db, offset, 1000);
  expect(await isIdle(db)).toBe(true);
  await addRows(db, -1, 1000);
  expect(await isIdle(db)).toBe(false);
});

test("a sequence that is set back beside held tables, and first rows for a minMax tier, are planned", async () => {
  const [counted, tiered] = [await createDatabase(), await createDatabase()];
  await tableResource(counted).up({
    ...ids(),
    name: "events",
    columns: [{ name: "id", type: "bigint", identity: "always" }],
    lockTimeout: "3 seconds",
  });
  await counted.query("INSERT INTO events SELECT FROM generate_series(1, 2500)");
  await policyResource(counted).up({ keep: 1000 });
  await settle(counted);
  await counted.query("SELECT setval(pg_get_serial_sequence('events', 'id'), 1)");
  expect(await isIdle(counted)).toBe(false);

  await tableResource(tiered).up(history);
  await policyResource(tiered).up({ tiers: [{ after: "1 day", minMax: ["id"] }] });
  await settle(tiered);
  const writer = await tiered.connect();
  await writer.query(`INSERT INTO events (created_at) VALUES ('${day(-3)}')`);
  await writer.end();
  await expect.poll(() => isIdle(tiered), { timeout: 15_000 }).toBe(false);
});
