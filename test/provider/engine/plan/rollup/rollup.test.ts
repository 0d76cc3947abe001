import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { maintain, restore } from "../../../../../provider/engine";
import {
  keepAt,
  maintainAt,
  policyResource,
  rollupResource,
  tableResource,
} from "../../../../support/resources";
import { daily, day, events, inDays, partitionOf } from "../../../../support/tables";
import { temporaryFolder } from "../../../../support/temporary-folder";
import { createDatabase } from "../../../../support/test-database";

const MERGEABLE = { hits: "count(*)", total: "sum(id) FILTER (WHERE id > 0)", last: "max(note)" };

const RUNNERS = [
  ["the engine", (db, days = 0) => maintainAt(db, inDays(days))],
  ["the keeper", (db, days = 0) => keepAt(db, inDays(days))],
];

/** `every` gets each row too, and never loses one. */
async function source(layout = {}, rest = {}) {
  const db = await createDatabase();
  await tableResource(db).up(
    events({ start: day(-5), ...layout }, { lockTimeout: "3 seconds", ...rest }),
  );
  await db.query("CREATE TABLE every AS TABLE events");
  const write = (from, to, perDay = 12) =>
    db.query(`WITH added AS (
      INSERT INTO events (created_at, note) SELECT date_trunc('day', now()) + d * interval '1 day' + n * interval '24 hours' / ${perDay}, 'n' || n % 2
      FROM generate_series(${from}, ${to}) d, generate_series(0, ${perDay - 1}) n RETURNING *) INSERT INTO every TABLE added`);
  await write(-5, 0);
  const wrong = (bucket, columns) => {
    const right = `SELECT ${bucket}, ${columns} FROM every GROUP BY 1${columns.startsWith("note") ? ", 2" : ""}`;
    return db.query(
      `(${right} EXCEPT ALL TABLE totals) UNION ALL (TABLE totals EXCEPT ALL ${right})`,
    );
  };
  return { db, write, wrong };
}

const SORTED = "count(*), max(note), sum(id) FILTER (WHERE id > 0)";

test.each(RUNNERS)(
  "%s keeps the buckets right through late rows, changes, expiry and a restore",
  async (name, run) => {
    const { db, write, wrong: differing } = await source();
    const wrong = () => differing("date_bin('6 hours', created_at, '2001-01-01')", SORTED);
    const rollup = await rollupResource(db).up({ bucket: "6 hours", aggregates: MERGEABLE });
    expect([await wrong(), await db.count("totals"), await rollup.changes()]).toEqual([
      [],
      24,
      false,
    ]);

    await write(-4, -4, 5);
    await write(-9, -9);
    await db.query(
      ["events", "every"]
        .map(
          (table) =>
            `UPDATE ${table} SET note = 'z' WHERE id % 7 = 0; DELETE FROM ${table} WHERE id % 11 = 0`,
        )
        .join(";"),
    );
    await run(db);
    expect([await wrong(), await rollup.changes()]).toEqual([[], false]);

    const archive =
      name === "the engine" ? { url: pathToFileURL(temporaryFolder()).href } : undefined;
    await policyResource(db).up({ keep: "5 days", undoWindow: "0 seconds", archive });
    await write(-5, -5, 3);
    await run(db, 1);
    // These come after their partition has gone.
    await write(-5, -5, 7);
    await write(-30, -30, 2);
    await run(db, 1);
    expect([
      await db.exists(partitionOf(-5)),
      await db.count("events_default"),
      await wrong(),
    ]).toEqual([false, 0, []]);
    if (!archive) return;
    await restore({
      connection: db.url,
      table: "events",
      partition: partitionOf(-5),
      keepFor: "1 hour",
    });
    await run(db);
    await run(db, 1);
    expect([await db.exists(partitionOf(-5)), await wrong()]).toEqual([false, []]);
  },
);

test.each(RUNNERS)(
  "for %s, a partition that cannot be rolled up does not expire",
  async (_, run) => {
    const { db, write, wrong } = await source();
    const rollup = await rollupResource(db).up({ bucket: "daily", aggregates: MERGEABLE });
    await policyResource(db).up({ keep: "5 days", undoWindow: "0 seconds" });
    await db.query("ALTER TABLE totals ADD CONSTRAINT few CHECK (hits <= 12)");
    await write(-5, -5);
    await expect(run(db, 1)).rejects.toThrow(/violates check constraint "few"/);
    await db.query("DROP TABLE totals");
    await expect(run(db, 1)).rejects.toThrow(/public.totals of its rollup does not exist/);
    expect([
      await db.count("events"),
      await db.exists(partitionOf(3)),
      await rollup.changes(),
    ]).toEqual([84, true, true]);
    await rollup.up();
    await run(db, 1);
    expect([
      await db.count("events"),
      await wrong("date_trunc('day', created_at)", SORTED),
    ]).toEqual([60, []]);
  },
);

test.each(RUNNERS)(
  "for %s, the partitions of a wide bucket expire together, so any aggregate stays right",
  async (_, run) => {
    const { db, write, wrong } = await source({ start: day(-20) });
    await write(-20, -6);
    await rollupResource(db).up({
      bucket: "weekly",
      groupBy: ["note"],
      aggregates: { median: "percentile_disc(0.5) WITHIN GROUP (ORDER BY id)" },
    });
    await policyResource(db).up({ keep: "20 days", undoWindow: "0 seconds" });
    await run(db, 10);
    expect(
      await db.value(
        "SELECT min(created_at) = date_trunc('week', now() - interval '10 days') FROM events",
      ),
    ).toBe(true);
    await write(-3, -3);
    await run(db, 10);
    expect(
      await wrong(
        "date_trunc('week', created_at)",
        "note, percentile_disc(0.5) WITHIN GROUP (ORDER BY id)",
      ),
    ).toEqual([]);
  },
);

test("one tenant's expiry seals only its own buckets, and a partition dropped by hand keeps its aggregates", async () => {
  const partitionBy = {
    type: "list",
    column: "note",
    partitions: { a: ["n0"], b: ["n1"] },
    subpartitionBy: daily({ start: day(-5) }),
  };
  const { db, wrong } = await source({}, { partitionBy, primaryKey: undefined });
  await rollupResource(db).up({
    bucket: "daily",
    groupBy: ["note"],
    aggregates: { ids: "count(DISTINCT id)" },
  });
  await policyResource(db).up({
    keep: "30 days",
    overrides: { a: "2 days" },
    undoWindow: "0 seconds",
  });
  await db.query(`DROP TABLE ${partitionOf(-5, "events_b")}`);
  await db.query(
    `WITH added AS (INSERT INTO events (created_at, note) VALUES ('${day(-4)}', 'n1') RETURNING *) INSERT INTO every TABLE added`,
  );
  await maintainAt(db, inDays(0));
  expect([
    await db.exists(partitionOf(-4, "events_a")),
    await wrong("date_trunc('day', created_at)", "note, count(DISTINCT id)"),
  ]).toEqual([false, []]);
});

test("into a partitioned table with a retention of its own, by the source's zone, from a large partition", async () => {
  const { db, write } = await source({ timeZone: "Asia/Kathmandu" });
  await write(-2, -2, 20_000);
  await tableResource(db).up({
    name: "totals",
    columns: [
      { name: "day", type: "timestamptz" },
      { name: "hits", type: "int" },
    ],
    partitionBy: daily({ column: "day", start: day(-7) }),
    lockTimeout: "3 seconds",
  });
  await rollupResource(db).up({
    bucket: "daily",
    bucketColumn: "day",
    aggregates: { hits: "count(*)" },
  });
  expect(
    await db.query(
      "SELECT sum(hits)::int, bool_and((day AT TIME ZONE 'Asia/Kathmandu')::time = '00:00') AS midnight FROM totals",
    ),
  ).toEqual([{ sum: 20_072, midnight: true }]);
  await db.query("DELETE FROM events WHERE id BETWEEN 5001 AND 5072");
  await maintain({ connection: db.url });
  expect(await db.value("SELECT sum(hits)::int FROM totals")).toBe(20_000);
  await policyResource(db).up({
    table: { name: "totals" },
    keep: "1 day",
    undoWindow: "0 seconds",
  });
  // A bucket that is computed again after its expiry is a late row of the target.
  for (let pass = 0; pass < 2; pass += 1) await maintain({ connection: db.url });
  expect(await db.count(`totals WHERE day < '${day(-1)}'`)).toBe(0);
});

test.each([
  ["date", undefined, "$1::date"],
  ["bigint", "epoch-milliseconds", "extract(epoch FROM $1::timestamptz) * 1000"],
  [
    "uuid",
    "uuidv7",
    "(lpad(to_hex((extract(epoch FROM $1::timestamptz) * 1000)::bigint), 12, '0') || '70008000000000000000')::uuid",
  ],
])("a %s key, and a first partition with no lower bound", async (type, encoding, value) => {
  const db = await createDatabase();
  await db.query(`CREATE TABLE events (created_at ${type})`);
  for (const date of ["1975-01-01", day(0), day(0)])
    await db.query(`INSERT INTO events VALUES (${value})`, [date]);
  await tableResource(db).up({
    partitionBy: daily({ encoding }),
    convert: { method: "attach" },
    lockTimeout: "3 seconds",
  });
  await rollupResource(db).up({ bucket: "daily", aggregates: { hits: "count(*)" } });
  expect(await db.column("SELECT bucket::date || ' ' || hits FROM totals ORDER BY 1")).toEqual([
    "1975-01-01 1",
    `${day(0)} 2`,
  ]);
});

test("bad input is refused at preview; a renamed resource carries on, and removal deletes nothing", async () => {
  const { db } = await source();
  const [args, rollup] = [
    { bucket: "daily", aggregates: { hits: "count(*)" } },
    rollupResource(db),
  ];
  const refusal = (change) => rollup.refusal({ ...args, ...change });
  expect(await refusal({ aggregates: { hits: "sum(nope)" } })).toMatch(
    /aggregates: column "nope" does not exist/,
  );
  expect(await refusal({ aggregates: { hits: "note" } })).toMatch(/must appear in the GROUP BY/);
  expect(await refusal({ aggregates: { hits: "1); DROP TABLE events; --" } })).toMatch(
    /aggregates.hits: is not one SQL expression/,
  );
  expect(await refusal({ groupBy: ["hits"] })).toMatch(/"hits" names two/);
  expect(await refusal({ into: { name: "every" } })).toMatch(
    /public.every has no column bucket, hits/,
  );
  expect(await rollupResource(db, "organization/app/other").refusal(args)).toMatch(
    /belongs to the stack/,
  );
  await rollup.up(args);
  expect(await refusal({ bucket: "hourly" })).toMatch(/give another table as into/);
  const renamed = await rollupResource(db).up(args);
  await rollup.destroy();
  expect(await renamed.changes()).toBe(false);
  await renamed.destroy();
  expect([
    await db.count("totals"),
    await db.count("pg_trigger WHERE tgname ~ '^pgpartition'"),
  ]).toEqual([6, 0]);
});

test.each([
  ["a plain table", undefined],
  ["a table that is partitioned by hash", { type: "hash", columns: ["id"], modulus: 2 }],
])("a rollup of %s waits for the conversion that the program declares", async (_, layout) => {
  const db = await createDatabase();
  await db.query(
    `CREATE TABLE events (id int, created_at timestamptz, PRIMARY KEY (id, created_at)) ${layout ? "PARTITION BY HASH (id)" : ""}`,
  );
  const [table, rollup] = [tableResource(db), rollupResource(db)];
  if (layout) await table.up({ partitionBy: layout });
  await db.query("INSERT INTO events SELECT n, now() FROM generate_series(1, 7) n");
  const args = { bucket: "1 day", aggregates: { hits: "count(*)" }, levels: [{ type: "time" }] };
  expect(await rollup.refusal(args)).toBe("");
  expect(await rollup.refusal({ ...args, levels: [{ type: "hash" }] })).toMatch(/one time column/);

  await table.up({ partitionBy: daily(), convert: { method: "copy", cutover: "hold" } });
  await rollup.up(args);
  expect((await rollup.preview(args)).warnings).toEqual([expect.stringMatching(/by time yet/)]);
  await table.up({ partitionBy: daily(), convert: { method: "copy" } });
  await rollup.up(args);
  expect(await db.column("SELECT hits::int FROM totals")).toEqual([7]);
});

test.each(RUNNERS)(
  "%s counts no renamed column as NULL, and carries on once its target has the new name too",
  async (_, run) => {
    const { db, wrong } = await source();
    const args = { bucket: "1 day", groupBy: ["note"], aggregates: { hits: "count(*)" } };
    const rollup = await rollupResource(db).up(args);
    await tableResource(db).up({ partitionBy: daily({ start: day(-5) }) });
    await policyResource(db).up({ keep: "4 days", undoWindow: "1 hour" });
    const held = partitionOf(-5);
    const rename = (table, from, to) => db.query(`ALTER TABLE ${table} RENAME ${from} TO ${to}`);
    const dropFails = async () => {
      await run(db, 0.05).catch(() => undefined);
      expect(await db.exists(held)).toBe(true);
      const [error] = await db.column(
        "SELECT error FROM pgpartition.journal_run WHERE error IS NOT NULL ORDER BY id DESC LIMIT 1",
      );
      return error;
    };

    await rename("events", "note", "kind");
    expect(await dropFails()).toMatch(/cannot be rolled up into public.totals: column "note"/);
    const renamed = { ...args, groupBy: ["kind"] };
    expect(await rollup.refusal(renamed)).toMatch(/has no column kind. Add or rename it there/);
    await rename("totals", "note", "kind");
    await rollup.up(renamed);

    await rename("events", "created_at", "seen_at");
    await db.query(`INSERT INTO events (seen_at) VALUES ('${day(-5)}');
      INSERT INTO every (created_at) VALUES ('${day(-5)}')`);
    for (const days of [0.02, 0.1]) await run(db, days);
    expect(await db.exists(held)).toBe(false);
    expect(await wrong("date_trunc('day', created_at)", "note, count(*)")).toEqual([]);
  },
);
