import { expect, test } from "vitest";
import { maintain, status } from "../../../../../provider/engine";
import { maintainAt, policyResource, tableResource } from "../../../../support/resources";
import {
  ageRetention,
  daily,
  day,
  EVENT_COLUMNS,
  events,
  fillDays,
  fingerprint,
  inDays,
  partitionOf,
} from "../../../../support/tables";
import { createDatabase } from "../../../../support/test-database";

const COLUMNS = [...EVENT_COLUMNS, { name: "tenant", type: "text", default: "'de'" }];
const table = (partitionBy, rest = {}) => ({
  columns: COLUMNS,
  partitionBy,
  lockTimeout: "3 seconds",
  ...rest,
});
const tenants = (partitions, subpartitionBy?) => ({
  type: "list",
  column: "tenant",
  partitions,
  subpartitionBy,
});
const hash = (modulus = 2) => ({ type: "hash", columns: ["id"], modulus });
const homes = (db, from = "events") =>
  db.column(`SELECT DISTINCT tableoid::regclass::text FROM ${from} ORDER BY 1`);
const stamp = (days) => day(days).replaceAll("-", "");

test("tenant then day: maintenance and retention reach every tenant, the undeclared ones too", async () => {
  const db = await createDatabase();
  const resource = await tableResource(db).up(
    table(tenants({ eu: ["de"], none: [null] }, daily({ start: day(-4), premake: 1 }))),
  );
  await fillDays(db, -4, 0, 3);
  await db.query("UPDATE events SET tenant = (ARRAY['de', NULL, 'zz'])[1 + id % 3]");
  const rows = await fingerprint(db);
  const policy = await policyResource(db).up({ keep: "1 day" });
  expect(await homes(db)).toEqual(
    ["default", "eu", "none"].flatMap((tenant) =>
      [-1, 0].map((n) => `events_${tenant}_p${stamp(n)}`),
    ),
  );
  await maintainAt(db, inDays(0.01));
  await policy.destroy();
  expect(await fingerprint(db)).toBe(rows);
  await maintainAt(db, inDays(3));
  expect(await db.exists(`events_none_p${stamp(4)}`)).toBe(true);
  expect((await resource.refresh()).coveredUntil).toBe(`${day(5)} 00:00:00+00`);
});

test("day then hash, with an identity column: days expire whole, come back, and expire again", async () => {
  const db = await createDatabase();
  const resource = await tableResource(db).up(
    table(daily({ start: day(-3), subpartitionBy: hash() })),
  );
  await fillDays(db, -3, 0);
  const rows = await fingerprint(db);
  const policy = await policyResource(db).up({ keep: "1 day" });
  await policy.up({ keep: "9 days" });
  expect([await fingerprint(db), await resource.changes()]).toEqual([rows, false]);
  await policy.up({ keep: "1 day", undoWindow: "0 seconds" });
  expect([await db.count("events"), await db.exists(`${partitionOf(-3)}_h0`)]).toEqual([20, false]);
});

test("month then day on one column, then hash: days stay within their month, and both expire", async () => {
  const db = await createDatabase();
  await tableResource(db).up(
    table(
      daily({
        interval: "monthly",
        premake: 1,
        start: day(-40),
        subpartitionBy: daily({ subpartitionBy: hash(1) }),
      }),
    ),
  );
  await fillDays(db, -40, 2, 1);
  expect((await homes(db)).filter((name) => /_p\d+_p\d+_h0$/.test(name))).toHaveLength(43);
  await policyResource(db).up({ keep: "38 days" });
  await maintainAt(db, inDays(36));
  expect(await db.count("events")).toBe(5);
  await maintainAt(db, inDays(38));
  expect(
    await db.column(
      "SELECT relname FROM pg_class WHERE relkind = 'r' AND relname ~ '^events' AND NOT relispartition",
    ),
  ).toEqual([]);
  expect(await db.count("pgpartition.expired_partition")).toBe(0);
});

test("a new tenant's integer ranges start where the others are", async () => {
  const db = await createDatabase();
  const ids = { type: "integer", column: "id", interval: 1000, premake: 1 };
  const resource = await tableResource(db).up(
    table(tenants({ eu: ["de"] }, ids), { defaultPartition: false }),
  );
  await db.query("INSERT INTO events (note) SELECT 'x' FROM generate_series(1, 1500)");
  await maintain({ connection: db.url });
  await resource.up(table(tenants({ eu: ["de"], us: ["us"] }, ids), { defaultPartition: false }));
  expect((await db.partitions("events_us"))[0]).toBe("events_us_p1000");
});

const MS = (days) => `(extract(epoch FROM current_date + ${days}) * 1000)::bigint`;

test.each([
  ["epoch-seconds", "integer", (days) => `${MS(days)} / 1000`],
  ["epoch-milliseconds", "bigint", MS],
  ["epoch-microseconds", "bigint", (days) => `${MS(days)} * 1000`],
  [
    "uuidv7",
    "uuid",
    (days) => `(lpad(to_hex(${MS(days)}), 12, '0') || '7abc8def000000000001')::uuid`,
  ],
])(
  "%s keys are routed, drained and expired by the time that they hold",
  async (encoding, type, keyAt) => {
    const db = await createDatabase();
    const resource = await tableResource(db).up({
      columns: [{ name: "id", type }],
      partitionBy: daily({ column: "id", encoding, start: day(-3) }),
      lockTimeout: "3 seconds",
    });
    await db.query(
      `INSERT INTO events VALUES ${[-50, -3, 0, 40].map((days) => `(${keyAt(days)})`)}`,
    );
    await policyResource(db).up({ keep: "1 day", undoWindow: "0 seconds" });
    await maintain({ connection: db.url });
    expect(await homes(db)).toEqual([partitionOf(0), partitionOf(40)]);
    expect([await resource.changes(), (await resource.refresh()).coveredUntil]).toEqual([
      false,
      `${day(3)} 00:00:00+00`,
    ]);
  },
);

test("UUID bounds that lie within a millisecond are continued exactly, and random UUIDs get no partition", async () => {
  const db = await createDatabase();
  const at = (days) =>
    `${Date.parse(day(days)).toString(16).padStart(12, "0")}70008000000000000000`;
  await db.query(`CREATE TABLE events (id uuid) PARTITION BY RANGE (id);
                  CREATE TABLE old PARTITION OF events FOR VALUES FROM ('${at(0)}') TO ('${at(1)}')`);
  await tableResource(db).up({ partitionBy: daily({ column: "id", encoding: "uuidv7" }) });
  await db.query(
    `INSERT INTO events VALUES ('${at(1)}'), ('7fffffff-0000-4000-8000-000000000000')`,
  );
  const { tables } = await maintain({ connection: db.url });
  expect(await homes(db)).toEqual(["events_default", partitionOf(1)]);
  expect(tables[0].warnings.join()).toMatch(/events_default holds rows/);
});

test("values are compared as the key's type, so an adopted list or range needs no change", async () => {
  const db = await createDatabase();
  await db.query(`
    CREATE TABLE events (flag boolean, a numeric, b text) PARTITION BY LIST (flag);
    CREATE TABLE yes PARTITION OF events FOR VALUES IN (true) PARTITION BY RANGE (a, b);
    CREATE TABLE low PARTITION OF yes FOR VALUES FROM (MINVALUE, MINVALUE) TO (1.50, 'it''s \\');
    CREATE TABLE undeclared PARTITION OF events FOR VALUES IN (NULL) PARTITION BY RANGE (a, b)`);
  const before = await db.relations();
  const low = { name: "low", from: ["MINVALUE", "MINVALUE"], to: [1.5, "it's \\"] };
  const ranges = (...partitions) => ({ type: "range", columns: ["a", "b"], partitions });
  const args = (...partitions) => ({
    defaultPartition: false,
    partitionBy: {
      type: "list",
      column: "flag",
      partitions: { on: ["t"] },
      subpartitionBy: ranges(...partitions),
    },
  });
  const resource = await tableResource(db).up(args(low));
  expect(await db.relations()).toEqual(expect.arrayContaining(before));
  expect(await db.partitions("yes")).toEqual(["low"]);
  await resource.up(args(low, { name: "high", from: low.to, to: [9, "MAXVALUE"] }));
  await db.query("INSERT INTO events VALUES (true, 9, 'z'), (true, 1.5, 'a')");
  expect([await homes(db), await resource.changes()]).toEqual([["low", "yes_high"], false]);
});

test("a list partition with rows is dropped only with allowDataLoss, and never while it is referred to", async () => {
  const db = await createDatabase();
  const keyed = { primaryKey: ["id", "tenant"] };
  const resource = await tableResource(db).up(table(tenants({ eu: ["de"], us: ["us"] }), keyed));
  await db.query(`INSERT INTO events (tenant) VALUES ('de'), ('us');
                  CREATE TABLE notes (id bigint, tenant text, CONSTRAINT about FOREIGN KEY (id, tenant) REFERENCES events ON DELETE CASCADE);
                  INSERT INTO notes VALUES (2, 'us')`);
  expect(await resource.refusal(table(tenants({ eu: ["de"] }), keyed))).toMatch(
    /events_us has rows.*add "us" to allowDataLoss/,
  );
  const allowed = table(tenants({ eu: ["de"] }), { ...keyed, allowDataLoss: ["us"] });
  expect((await resource.preview(allowed)).plan).toMatch(
    /1 partition, 1 row, .*dropped after .* unless it is declared again/,
  );
  expect((await resource.preview({ ...allowed, undoWindow: "0 seconds" })).plan).toMatch(
    /1 partition, 1 row, .*DROPPED FOR GOOD/,
  );
  await expect(resource.up(allowed)).rejects.toThrow(/through the foreign key about/);
  await db.query("DELETE FROM notes");
  await resource.up(allowed);
  expect(await homes(db)).toEqual(["events_eu"]);
});

test("a change of interval keeps history and a future partition with rows, and bridges to the new grid", async () => {
  const db = await createDatabase();
  const resource = await tableResource(db).up(
    events({ start: day(-1), premake: 4 }, { lockTimeout: "3 seconds" }),
  );
  await fillDays(db, 3, 3);
  await resource.up(events({ interval: "1000 years", premake: 0 }, { lockTimeout: "3 seconds" }));
  const ends = resource.state.outputs.partitions.map(
    ({ from, to }) => `${from.slice(0, 10)} ${to.slice(0, 10)}`,
  );
  expect(ends.slice(1)).toEqual([
    ...[
      [-1, 0],
      [0, 1],
      [1, 3],
      [3, 4],
    ].map((days) => days.map(day).join(" ")),
    `${day(4)} 3000-01-01`,
  ]);
  expect(await db.count(partitionOf(3))).toBe(10);
});

test("targetSize follows the write rate within its bounds, does not flap, and is not drift", async () => {
  const db = await createDatabase();
  const targetSize = { size: "1 MB", minInterval: "6 hours", maxInterval: "1 week" };
  const resource = await tableResource(db).up(
    events({ start: day(-3), premake: 1, targetSize }, { primaryKey: undefined }),
  );
  const layout = async () =>
    (await db.value("SELECT chosen_interval FROM pgpartition.level")) ?? {};
  const fill = (days, rows) => fillDays(db, days, days, rows);
  for (const days of [-3, -2, -1]) await fill(days, 15_000);
  await maintainAt(db, inDays(0));
  expect((await layout()).days).toBe(1);
  // Half as much again is nearer to 12 hours, but not by enough.
  for (const days of [-2, -1]) await fill(days, 9000);
  await fill(0, 24_000);
  await maintainAt(db, inDays(1));
  expect((await layout()).days).toBe(1);
  await fill(1, 400_000);
  await maintainAt(db, inDays(2));
  await maintainAt(db, inDays(3));
  expect((await layout()).milliseconds).toBe(6 * 3_600_000);
  expect((await resource.refresh()).foundDrift).toBeUndefined();
});

test("the template reaches each new partition, under its own name and schema", async () => {
  const db = await createDatabase();
  await tableResource(db).up(
    table(daily({ interval: "weekly", start: "2026-01-01", premake: 0 }), {
      partitionSchema: "Parts",
      partitionName: "{table}_{iyyy}w{iw}",
      partitionTemplate: {
        storage: { fillfactor: 70 },
        indexes: [{ name: "note", columns: ["note"], unique: true }],
        onCreate: ["COMMENT ON TABLE {partition} IS 'made' -- by us"],
      },
    }),
  );
  const first = `'"Parts".events_2026w01'::regclass`;
  expect(
    await db.query(`SELECT reloptions, obj_description(oid) FROM pg_class WHERE oid = ${first}`),
  ).toEqual([{ reloptions: ["fillfactor=70"], obj_description: "made" }]);
  await expect(db.query("INSERT INTO events (note) VALUES ('a'), ('a')")).rejects.toThrow(
    /duplicate key/,
  );
  expect(await db.exists('"Parts".events_default')).toBe(true);
});

test.each([
  [table(tenants({ a: ["x"], b: ["x"] })), /"a" and "b" share keys/],
  [
    table({ ...tenants({ a: ["x"] }), column: "id" }),
    /partitionBy.partitions: invalid input syntax for type bigint/,
  ],
  [table(tenants({ default: ["x"] })), /"default" is taken/],
  [
    table({ type: "range", columns: ["id"], partitions: [{ name: "a", from: 10, to: 9 }] }),
    /ends before it begins/,
  ],
  [
    table({ type: "range", columns: ["id"], partitions: [{ name: "a", from: [1, 2], to: 9 }] }),
    /one value for each/,
  ],
  [
    table(daily({ subpartitionBy: tenants({}, { ...hash(), subpartitionBy: hash() }) })),
    /limit of 3 levels/,
  ],
  [table(daily({ premake: 200, subpartitionBy: hash(100) })), /10,000 new partitions/],
  [
    table(daily({ subpartitionBy: hash() }), { primaryKey: ["created_at"] }),
    /must include the partition key "id"/,
  ],
  [table(daily({ encoding: "uuidv7" })), /"uuidv7" needs a uuid column/],
  [table(daily({ targetSize: { size: "1", minInterval: "1h", maxInterval: "2d" } })), /not a size/],
  [
    table(daily({ targetSize: { size: "1GB", minInterval: "1h", maxInterval: "2h" } })),
    /must lie between/,
  ],
  [table(daily(), { partitionName: "{table}_{yyy}" }), /Did you mean "yyyy"/],
  [table(daily(), { partitionTemplate: { onCreate: "SELECT 1; COMMIT" } }), /not one statement/],
  [table(daily(), { partitionTemplate: { tablespace: "nowhere" } }), /"nowhere" does not exist/],
  [
    table(daily(), { partitionTemplate: { indexes: [{ name: "i", columns: ["nope"] }] } }),
    /no column "nope"/,
  ],
  [
    table(daily(), { grants: [{ role: "nobody at all", privileges: ["select"] }] }),
    /role "nobody at all" does not exist/,
  ],
  [
    table(daily(), { indexes: [{ name: "i", columns: ["id"], using: "btre" }] }),
    /no index method "btre"/,
  ],
  [
    table(daily(), {
      foreignKeys: [
        { name: "k", columns: ["id"], references: { table: "absent", columns: ["id"] } },
      ],
    }),
    /public.absent does not exist/,
  ],
])("a preview refuses a layout that would fail (%#)", async (args, message) => {
  expect(await tableResource(await createDatabase()).refusal(args)).toMatch(message);
});

test.each([
  ["modulus", hash(2), hash(4)],
  ["strategy", hash(), daily()],
  ["key", tenants({ a: ["x"] }), { ...tenants({ a: ["x"] }), column: "note" }],
  [
    "modulus below a time level",
    daily({ subpartitionBy: hash(2) }),
    daily({ subpartitionBy: hash(4) }),
  ],
  ["division of a list partition", tenants({ a: ["x"] }), tenants({ a: ["x"] }, daily())],
])("a change of %s is refused, pointing to convert", async (_, from, to) => {
  const resource = await tableResource(await createDatabase()).up(table(from));
  expect(await resource.refusal(table(to))).toMatch(/cannot be changed in place.*convert/);
});

test("keepPartitions, maxSize, holds and overrides: the strictest limit wins, and a hold beats it", async () => {
  const db = await createDatabase();
  await tableResource(db).up(
    table(tenants({ eu: ["de"], us: ["us"] }, daily({ start: day(-9), premake: 0 })), {
      defaultPartition: false,
    }),
  );
  await fillDays(db, -9, 0, 2);
  await db.query("UPDATE events SET tenant = 'us' WHERE note LIKE '%:2'");
  const days = (tenant) =>
    db.column(
      `SELECT created_at::date - current_date FROM events WHERE tenant = '${tenant}' ORDER BY 1`,
    );
  const policy = policyResource(db);
  expect(await policy.refusal({ keep: "2 days", overrides: { ue: "9 days" } })).toMatch(
    /overrides.ue: no list partition/,
  );
  const holds = [{ from: `${day(-8)}T12:00`, to: day(-7), reason: "audit" }];
  await policy.up({ keep: "2 days", keepPartitions: 5, overrides: { eu: "1 year" }, holds });
  expect([await days("de"), await days("us")]).toEqual([
    [-8, -4, -3, -2, -1, 0],
    [-8, -2, -1, 0],
  ]);

  const size = Number(await db.value(`SELECT pg_total_relation_size('events_eu_p${stamp(0)}')`));
  await policy.up({ maxSize: `${size * 2 * 7} bytes` });
  expect(await days("us")).toEqual([-6, -5, -4, -3, -2, -1, 0]);
  await policy.up({ maxSize: "1 byte" });
  await ageRetention(db, "2 days");
  await maintain({ connection: db.url });
  expect([await days("de"), (await status({ connection: db.url })).tables[0].detached]).toEqual([
    [0],
    [],
  ]);
});
