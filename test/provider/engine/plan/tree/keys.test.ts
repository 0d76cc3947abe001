import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { check, restore, status } from "../../../../../provider/engine";
import { KEY_FUNCTIONS, TIME_KEYS } from "../../../../support/encodings";
import { createIcuDatabase } from "../../../../support/icu-database";
import {
  keepAt,
  maintainNow,
  PASSES,
  policyResource,
  rollupResource,
  RUNNERS,
  tableResource,
} from "../../../../support/resources";
import { ageRetention, fingerprint, inDays } from "../../../../support/tables";
import { temporaryFolder } from "../../../../support/temporary-folder";
import { createDatabase } from "../../../../support/test-database";

const QUICK = { lockTimeout: "2 seconds", undoWindow: "0 seconds" };
const statusOf = async (db) => (await check({ connection: db.url })).status;

async function keyed([type, layout, value], partitioning: boolean) {
  const db = await createDatabase();
  await db.query(
    `${KEY_FUNCTIONS}; CREATE TABLE events (k ${type} NOT NULL, months int) ${partitioning ? `PARTITION BY RANGE (${layout.expression ?? "k"})` : ""}`,
  );
  const insert = (...months: number[]) =>
    db.query(
      `INSERT INTO events SELECT ${value.replaceAll("$time", "(date_trunc('month', now()) + months * interval '1 month' + interval '49 hours')")}, months FROM unnest('{${months}}'::int[]) months`,
    );
  const partitionBy = { type: "time", column: "k", interval: "monthly", premake: 1, ...layout };
  const spread = () =>
    db.value(
      "SELECT count(DISTINCT tableoid)::int FROM events WHERE tableoid::regclass::text ~ '_p\\d'",
    );
  return { db, insert, spread, args: { partitionBy, ...QUICK } };
}

test.each(Object.entries(TIME_KEYS))(
  "a key of %s is rolled, drained, rolled up, archived and restored",
  async (_, key) => {
    const { db, insert, spread, args } = await keyed(key, true);
    const table = await tableResource(db).up(args);
    await insert(0, 1, -5);
    await maintainNow(db);
    await insert(-7);
    await keepAt(db, new Date());
    expect([await spread(), await statusOf(db), await table.changes()]).toEqual([4, "ok", false]);
    expect((await status({ connection: db.url })).tables).toMatchObject([
      { coveredUntil: expect.stringMatching(/^20/) },
    ]);
    const rows = await fingerprint(db);

    await rollupResource(db).up({ bucket: "1 day", aggregates: { n: "count(*)" } });
    await policyResource(db).up({
      keep: "6 months",
      archive: { url: pathToFileURL(temporaryFolder()).href },
    });
    const held = await db.value("SELECT partition_name FROM pgpartition.expired_partition");
    await ageRetention(db, "2 days");
    await maintainNow(db);
    expect([await db.count("events"), await db.exists(held)]).toEqual([3, false]);
    expect(
      await db.column(
        "SELECT n::int FROM totals WHERE extract(day FROM bucket) IN (1, 3) AND bucket < now() - interval '1 month'",
      ),
    ).toEqual([1, 1]);
    await restore({ connection: db.url, table: "events", partition: held });
    expect(await fingerprint(db)).toBe(rows);

    await keepAt(db, inDays(32));
    await insert(2);
    expect(await db.count("events_default")).toBe(0);
  },
);

test.each(
  Object.entries(TIME_KEYS).map(([name, key], at) => [name, ["copy", "attach"][at % 2], key]),
)("a table with a key of %s is converted by %s", async (_, method, key) => {
  const { db, insert, spread, args } = await keyed(key, false);
  await insert(0, -1, -3);
  const rows = await fingerprint(db);
  const table = await tableResource(db).up({ ...args, convert: { method }, reshapeHistory: true });
  expect([await spread(), await fingerprint(db), await table.changes()]).toEqual([3, rows, false]);
});

test.each([
  ["date", { encoding: "ulid" }, /"ulid" needs a text column/],
  ['text COLLATE "cs-x-icu"', { encoding: "ulid" }, /does not sort ULIDs/],
  [
    "integer",
    { encoding: "yyyymm", interval: "weekly" },
    /is a month, which cannot be cut into 7 days/,
  ],
  [
    "text",
    { encoding: { encode: "app.missing", decode: "app.to_time" } },
    /encoding: function app.missing/,
  ],
  [
    "text",
    { encoding: { encode: "to_key; DROP TABLE x", decode: "app.to_time" } },
    /must name a function and its schema/,
  ],
  ["text", { encoding: { encode: "app.by_year", decode: "app.to_time" } }, /does not give back/],
  ["date", { origin: "2026-01-31" }, /not every month has/],
  ["date", { expression: "(k)" }, /cannot stand beside an expression/],
  [
    "timestamp",
    { column: undefined, expression: "k); DROP TABLE x; (" },
    /expression: cannot be used/,
  ],
])("a %s key with %j is refused", async (type, layout, message) => {
  const db = await (type.includes("icu") ? createIcuDatabase() : createDatabase());
  await db.query(`${KEY_FUNCTIONS}; CREATE TABLE events (k ${type}) PARTITION BY RANGE (k);
    CREATE FUNCTION app.by_year(at timestamptz) RETURNS text RETURN 'INV' || to_char(at, 'YYYY') || '0102000000'`);
  await expect(
    tableResource(db).up({
      partitionBy: { type: "time", column: "k", interval: "monthly", ...layout },
    }),
  ).rejects.toThrow(message);
});

test("an expression is created as declared, and an existing table's has to be the one that is declared", async () => {
  const db = await createDatabase();
  const columns = [
    { name: "at", type: "timestamptz" },
    { name: "other", type: "timestamptz" },
  ];
  const by = (expression) => ({
    columns,
    partitionBy: { type: "time", expression, interval: "daily" },
  });
  const table = await tableResource(db).up(by("date_trunc('hour', at at time zone 'UTC')"));
  expect([await table.changes(), await statusOf(db)]).toEqual([false, "ok"]);
  await expect(table.up(by("(other at time zone 'UTC')"))).rejects.toThrow(
    /the table is partitioned by date_trunc/,
  );
});

const bounds = (db) =>
  db.column(
    "SELECT pg_get_expr(relpartbound, 0) FROM pg_class WHERE relname ~ '^events_p' AND relkind = 'r' ORDER BY oid",
  );

test.each([
  [
    "timestamptz",
    { interval: "weekly", origin: "2026-01-04", timeZone: "America/New_York" },
    "2031-03-05",
    "FROM ('2031-03-02 05:00:00+00') TO ('2031-03-09 05:00:00+00')",
  ],
  [
    "date",
    { interval: "yearly", origin: "2020-04-06" },
    "2031-04-05",
    "FROM ('2030-04-06') TO ('2031-04-06')",
  ],
  [
    "timestamp",
    { interval: "quarterly", origin: "2040-02-01T06:00" },
    "2031-02-01T05:59Z",
    "FROM ('2030-11-01 06:00:00') TO ('2031-02-01 06:00:00')",
  ],
])(
  "origin moves the bounds of a %s key with %j, for both runners",
  async (type, layout, time, bound) => {
    for (const [, run] of RUNNERS) {
      const db = await createDatabase();
      await tableResource(db).up({
        columns: [{ name: "k", type }],
        partitionBy: { type: "time", column: "k", premake: 0, start: time.slice(0, 10), ...layout },
      });
      await db.query(
        `DROP TABLE ${(await db.partitions("events")).filter((name) => name !== "events_default")}`,
      );
      await run(db, new Date(time));
      expect(await bounds(db)).toContain(`FOR VALUES ${bound}`);
    }
  },
);

test.each(PASSES)(
  "%s rolls a numeric key from an offset, and leaves what is no number",
  async (_, pass) => {
    const db = await createDatabase();
    await tableResource(db).up({
      columns: [{ name: "k", type: "numeric" }],
      partitionBy: { type: "integer", column: "k", interval: 100, origin: 1, start: 1, premake: 1 },
    });
    await db.query("INSERT INTO events VALUES (100.5), (250.5), ('NaN'), (1e40), (-0.5)");
    await pass(db);
    expect([(await bounds(db)).sort().slice(0, 5), await db.count("events_default")]).toEqual([
      [-99, 1, 101, 201, 301].map((from) => `FOR VALUES FROM ('${from}') TO ('${from + 100}')`),
      2,
    ]);
  },
);

test.each(PASSES)("%s rolls and expires a list of integers", async (_, pass) => {
  const db = await createDatabase();
  await db.query(
    "CREATE TABLE events (k int) PARTITION BY LIST (k); CREATE TABLE events_p1 PARTITION OF events FOR VALUES IN (1)",
  );
  const table = await tableResource(db).up({
    partitionBy: { type: "integer", column: "k", interval: 1, premake: 1 },
  });
  await policyResource(db).up({ keep: 2, grace: "1 hour" });
  for (const key of [1, 2, 3, 5]) {
    await db.query(`INSERT INTO events VALUES (${key})`);
    await pass(db);
  }
  await ageRetention(db, "2 days");
  await pass(db);
  expect([
    await db.column("SELECT k FROM events ORDER BY 1"),
    (await bounds(db)).sort().slice(0, 4),
    await statusOf(db),
    await table.changes(),
  ]).toEqual([[3, 5], [3, 4, 5, 6].map((key) => `FOR VALUES IN (${key})`), "ok", false]);
});

test.each(PASSES)(
  "%s gives new values of a list their partitions, up to the limit",
  async (_, pass) => {
    const db = await createDatabase();
    const subpartitionBy = { type: "hash", columns: ["n"], modulus: 2 };
    const table = await tableResource(db).up({
      columns: [
        { name: "k", type: "text" },
        { name: "n", type: "int" },
      ],
      ...QUICK,
      partitionBy: {
        type: "list",
        column: "k",
        partitions: { eu: ["de"] },
        auto: { max: 2 },
        subpartitionBy,
      },
    });
    await db.query(
      `INSERT INTO events SELECT k, 1 FROM unnest(ARRAY['de', 'It''s', 'It''s', 'b', 'c', NULL]) k`,
    );
    await pass(db);
    await pass(db);
    expect([
      await db.column(
        "SELECT DISTINCT inhparent::regclass::text FROM events JOIN pg_inherits ON inhrelid = events.tableoid ORDER BY 1",
      ),
      await db.count("events_default"),
      await db.count("events"),
      await table.changes(),
    ]).toEqual([["events_b", "events_default", "events_eu", "events_it_s"], 2, 6, false]);
  },
);

test.each(PASSES)(
  "for %s, retention finds a time level below an integer and a hash",
  async (_, pass) => {
    const db = await createDatabase();
    const time = { type: "time", column: "at", interval: "1 day", premake: 1 };
    await tableResource(db).up({
      columns: [
        { name: "k", type: "int" },
        { name: "at", type: "date" },
      ],
      partitionBy: {
        type: "integer",
        column: "k",
        interval: 100,
        premake: 0,
        subpartitionBy: { type: "hash", columns: ["k"], modulus: 1, subpartitionBy: time },
      },
    });
    await db.query("INSERT INTO events VALUES (1, current_date), (2, current_date - 9)");
    await pass(db);
    await policyResource(db).up({ keep: "3 days" });
    await ageRetention(db, "2 days");
    await pass(db);
    expect([
      await db.column("SELECT k FROM events"),
      await db.count("pgpartition.expired_partition"),
    ]).toEqual([[1], 0]);
  },
);

test.each(PASSES)(
  "after one pass of %s, a table whose ids start again takes and keeps new rows",
  async (_, pass) => {
    const db = await createDatabase();
    const create = "CREATE TABLE events (id bigserial) PARTITION BY RANGE (id)";
    await db.query(create);
    await tableResource(db).up({
      defaultPartition: false,
      partitionBy: { type: "integer", column: "id", interval: 100 },
    });
    await policyResource(db).up({ keep: 200 });
    const add = (rows) => db.query(`INSERT INTO events SELECT FROM generate_series(1, ${rows})`);
    for (const reset of ["TRUNCATE events RESTART IDENTITY", `DROP TABLE events; ${create}`]) {
      for (let round = 0; round < 3; round += 1) {
        await add(300);
        await pass(db);
      }
      await db.query(reset);
      expect(await statusOf(db)).toBe("critical");
      await pass(db);
      await add(50);
      await pass(db);
      expect(
        await db.column(
          "SELECT count(*)::int FROM events UNION ALL SELECT max(id)::int FROM events",
        ),
      ).toEqual([50, 50]);
    }
  },
);

const OUR_NAMES = [
  "bucket",
  "key",
  "keys",
  "number",
  "numbered",
  "source",
  "grouped",
  "highest",
  "candidate",
  "gone",
  "own",
  "child",
  "found",
  "s",
  "t",
  "l",
  "value",
  "sample",
  "count",
];

test.each(["bucket", "key", "keys", "number", "source", "candidate"])(
  "a key called %s, among columns named as our aliases are, clashes with nothing",
  async (key) => {
    const db = await createDatabase();
    const others = OUR_NAMES.filter((name) => name !== key).map((name) => `"${name}" int`);
    await db.query(`CREATE TABLE events (${key} date NOT NULL, ${others}); INSERT INTO events VALUES (current_date - 1);
    CREATE TABLE ids (${key} int NOT NULL, ${others}) PARTITION BY RANGE (${key})`);
    await tableResource(db).up({
      ...QUICK,
      partitionBy: { type: "time", column: key, interval: "daily", premake: 1 },
      convert: { method: "copy" },
    });
    await tableResource(db).up({
      ...QUICK,
      name: "ids",
      partitionBy: { type: "integer", column: key, interval: 10, premake: 1 },
    });
    await policyResource(db).up({ keep: "5 days" });
    for (const [at, run] of [maintainNow, (each) => keepAt(each, new Date())].entries()) {
      await db.query(
        `INSERT INTO events VALUES (current_date - ${3 + at}), (current_date - ${30 + at}); INSERT INTO ids VALUES (${25 + 20 * at})`,
      );
      await run(db);
    }
    await maintainNow(db);
    expect([
      await db.count("events"),
      await db.count("events_default"),
      await db.count("ids_default"),
      await db.count("ids"),
    ]).toEqual([3, 0, 0, 2]);
  },
);

test.each(
  PASSES.flatMap(([name, pass]) =>
    ["TRUNCATE events RESTART IDENTITY", "DROP TABLE events"].map(
      (reset) => [name, reset, pass] as const,
    ),
  ),
)("under %s, no old row comes back after %s and a reload", async (_, reset, pass) => {
  const db = await createDatabase();
  const create = `CREATE TABLE IF NOT EXISTS events (id bigserial, life int) PARTITION BY RANGE (id); CREATE TABLE IF NOT EXISTS events_default PARTITION OF events DEFAULT`;
  await db.query(create);
  await tableResource(db).up({
    ...QUICK,
    partitionBy: { type: "integer", column: "id", interval: 100, premake: 2 },
  });
  await policyResource(db).up({ keep: 200 });
  for (let round = 0; round < 4; round += 1) {
    await db.query("INSERT INTO events (life) SELECT 1 FROM generate_series(1, 150)");
    await pass(db);
  }
  await db.query(
    `${reset}; ${create}; INSERT INTO events (life) SELECT 2 FROM generate_series(1, 450)`,
  );
  await pass(db);
  await maintainNow(db);
  expect([
    await db.count("events WHERE life = 1"),
    await db.count("events WHERE id > 250"),
  ]).toEqual([0, 200]);
});

test.each(PASSES)(
  "with no default partition, %s follows the sequence, also below a time level",
  async (_, pass) => {
    const db = await createDatabase();
    await db.query(
      "CREATE TABLE events (id bigint GENERATED ALWAYS AS IDENTITY (START 5000), at date DEFAULT current_date) PARTITION BY RANGE (at)",
    );
    const subpartitionBy = { type: "integer", column: "id", interval: 100, premake: 2 };
    await tableResource(db).up({
      defaultPartition: false,
      partitionBy: { type: "time", column: "at", interval: "daily", premake: 1, subpartitionBy },
    });
    await db.query("INSERT INTO events DEFAULT VALUES; ALTER TABLE events ALTER id RESTART 5700");
    expect(await statusOf(db)).toBe("critical");
    await pass(db);
    await db.query("INSERT INTO events (at) VALUES (current_date), (current_date + 1)");
    expect([await db.count("events"), await statusOf(db)]).toEqual([3, "ok"]);
  },
);
