import { expect, test } from "vitest";
import { maintain } from "../../../../../provider/engine";
import { maintainAt, tableResource } from "../../../../support/resources";
import {
  daily,
  day,
  events,
  fillDays,
  fingerprint,
  inDays,
  partitionOf,
} from "../../../../support/tables";
import { createDatabase } from "../../../../support/test-database";

const boundOf = (db, name) =>
  db.value("SELECT pg_get_expr(relpartbound, oid) FROM pg_class WHERE relname = $1", [name]);

test("makes the current partition, those ahead, and the default", async () => {
  const db = await createDatabase();
  const table = await tableResource(db).up(events());
  expect(await db.partitions("events")).toEqual([
    "events_default",
    ...[0, 1, 2].map((n) => partitionOf(n)),
  ]);
  expect(table.state.outputs).toMatchObject({
    qualifiedName: "public.events",
    coveredUntil: `${day(3)} 00:00:00+00`,
    partitions: [0, 1, 2].map((n) => ({ name: partitionOf(n), from: `${day(n)} 00:00:00+00` })),
  });
  expect(await table.changes()).toBe(false);
});

test("builds every part of a shape, and each partition has it", async () => {
  const db = await createDatabase();
  await db.query(`CREATE TABLE users (id int PRIMARY KEY); INSERT INTO users VALUES (1);
                  CREATE DOMAIN moment AS timestamptz(3)`);
  await tableResource(db).up({
    schema: "App",
    columns: [
      { name: "id", type: "bigserial" },
      { name: "created_at", type: "moment", default: "now()" },
      { name: "User", type: "int", notNull: true, default: 1, comment: "it's \\ who" },
      { name: "twice", type: "int", generated: '"User" * 2' },
    ],
    primaryKey: ["id", "created_at"],
    indexes: [
      { name: "recent", columns: ["User", "created_at DESC"], include: ["twice"], where: "id > 0" },
    ],
    checks: [{ name: "positive", expression: '"User" > 0' }],
    foreignKeys: [
      {
        name: "user",
        columns: ["User"],
        references: { table: "users", columns: ["id"] },
        onDelete: "cascade",
      },
    ],
    partitionBy: daily(),
  });
  const partition = `"App".${partitionOf(0)}`;
  expect(await db.query(`INSERT INTO ${partition} DEFAULT VALUES RETURNING id, twice`)).toEqual([
    { id: "1", twice: 2 },
  ]);
  await expect(db.query(`INSERT INTO ${partition} ("User") VALUES (0)`)).rejects.toThrow(
    /positive/,
  );
  expect(await db.count(`pg_index WHERE indrelid = '${partition}'::regclass`)).toBe(2);
  expect(await db.value(`SELECT col_description('"App".events'::regclass, 3)`)).toBe("it's \\ who");
  await db.query("DELETE FROM users");
  expect(await db.count('"App".events')).toBe(0);
});

test.each([
  ["timestamptz", "FOR VALUES FROM ('2025-12-31 15:00:00+00') TO ('2026-01-31 15:00:00+00')"],
  ["timestamp", "FOR VALUES FROM ('2026-01-01 00:00:00') TO ('2026-02-01 00:00:00')"],
  ["date", "FOR VALUES FROM ('2026-01-01') TO ('2026-02-01')"],
])("a %s key follows the layout's zone, and not the role's settings", async (type, bound) => {
  const db = await createDatabase();
  await db.query(`ALTER ROLE CURRENT_USER SET TimeZone = 'America/Lima';
                  ALTER ROLE CURRENT_USER SET DateStyle = 'SQL, DMY';
                  ALTER ROLE CURRENT_USER SET search_path = nowhere`);
  const table = await tableResource(db).up({
    columns: [{ name: "created_at", type }],
    partitionBy: daily({
      interval: "monthly",
      timeZone: "Asia/Tokyo",
      start: "2026-01-15",
      premake: 0,
    }),
  });
  expect(await boundOf(db, "events_p20260101")).toBe(bound);
  expect(await table.changes()).toBe(false);
});

test("premake may be a duration, and start may lie ahead", async () => {
  const db = await createDatabase();
  await tableResource(db).up(
    events({ start: day(10), premake: "48 hours" }, { defaultPartition: false }),
  );
  expect(await db.partitions("events")).toEqual([10, 11, 12].map((n) => partitionOf(n)));
});

test("an empty table rolls forward by the clock, and that is not drift", async () => {
  const db = await createDatabase();
  const table = await tableResource(db).up(events());
  await maintainAt(db, inDays(10));
  expect(await db.partitions("events")).toHaveLength(14);
  expect(await table.changes()).toBe(false);
});

test("work that has just come due is left to maintenance; overdue work is not", async () => {
  const db = await createDatabase();
  const table = await tableResource(db).up(events({ premake: 5 }));
  // As if the last pass had been so many days ago.
  const lastPass = (ago) =>
    db.query(`DROP TABLE ${partitionOf(6 - ago)};
              UPDATE pgpartition.level SET covered_until = covered_until - 86400e6`);
  await lastPass(1);
  expect(await table.changes()).toBe(false);
  await lastPass(2);
  expect(await table.changes()).toBe(true);
  await table.up();
  expect(await db.partitions("events")).toContain(partitionOf(5));
});

test.each([-3, -1, 0, 2])(
  "a dropped partition (day %i) is drift, and is made again",
  async (dropped) => {
    const db = await createDatabase();
    const table = await tableResource(db).up(events({ start: day(-3) }));
    const before = await db.relations();
    await db.query(`DROP TABLE ${partitionOf(dropped)}`);
    expect((await table.refresh()).foundDrift).toBe(
      `create 1 partition (${day(dropped)} to ${day(dropped + 1)})`,
    );
    await table.up();
    expect(await db.relations()).toEqual(before);
    expect(table.state.outputs).not.toHaveProperty("foundDrift");
  },
);

test("adopts a table as it is, whatever its partitions' names and widths, and fills the gaps", async () => {
  const db = await createDatabase();
  await db.query(`
    CREATE TABLE events (created_at timestamptz, note text) PARTITION BY RANGE (created_at);
    CREATE SCHEMA old;
    CREATE TABLE old."Ancient times" PARTITION OF events FOR VALUES FROM (MINVALUE) TO ('${day(-3)} 07:30:00.5');
    CREATE TABLE ${partitionOf(1)} PARTITION OF events FOR VALUES FROM ('${day(-1)}') TO ('${day(0)} 12:00') PARTITION BY HASH (note);
    CREATE TABLE leaf PARTITION OF ${partitionOf(1)} FOR VALUES WITH (MODULUS 1, REMAINDER 0);
    CREATE TABLE someday PARTITION OF events FOR VALUES FROM ('2999-01-01') TO ('infinity');
    CREATE TABLE overflow PARTITION OF events DEFAULT`);
  await fillDays(db, -5, 0);
  const [rows, before] = [await fingerprint(db), await db.relations()];
  const table = await tableResource(db).up({ partitionBy: daily() });

  expect(await db.relations()).toEqual(expect.arrayContaining(before));
  expect(await fingerprint(db)).toBe(rows);
  expect(await db.count("overflow")).toBe(0);
  const { partitions } = table.state.outputs;
  expect(partitions.map(({ name }) => name)).toEqual([
    "Ancient times",
    `${partitionOf(-3)}_073000`,
    partitionOf(-2),
    partitionOf(1),
    `${partitionOf(0)}_120000`,
    `${partitionOf(1)}_2`,
    partitionOf(2),
    "someday",
  ]);
  expect(partitions.slice(1, -1).map(({ from }) => from)).toEqual(
    partitions.slice(0, -2).map(({ to }) => to),
  );
  expect(await table.changes()).toBe(false);
  await table.destroy();
  expect(await fingerprint(db)).toBe(rows);
  expect((await maintain({ connection: db.url })).tables).toEqual([]);
});

test("warns when a partition that was detached by hand holds the usual name", async () => {
  const db = await createDatabase();
  const table = await tableResource(db).up(events());
  await db.query(`ALTER TABLE events DETACH PARTITION ${partitionOf(1)}`);
  expect((await table.preview()).warnings.join()).toContain(
    `${partitionOf(1)} exists and is not a partition`,
  );
  await table.up();
  expect(await db.partitions("events")).toContain(`${partitionOf(1)}_2`);
});

test("partitions belong to the table's owner, whoever makes them", async () => {
  const db = await createDatabase();
  const table = await tableResource(db).up(events());
  const worker = await db.createRole();
  await db.asSuperuser(`GRANT ${db.owner.name} TO ${worker.name}`);
  await maintainAt(worker, inDays(1));
  await table.up(events({ premake: 5 }, { connection: { url: worker.url, role: db.owner.name } }));
  expect(
    await db.column("SELECT DISTINCT tableowner FROM pg_tables WHERE schemaname = 'public'"),
  ).toEqual([db.owner.name]);
  expect(await db.partitions("events")).toHaveLength(7);
});

test("state does not grow with the number of partitions", async () => {
  const db = await createDatabase();
  const { state } = await tableResource(db).up(events({ premake: 299 }));
  expect(state.outputs.partitionCount).toBe(300);
  expect(JSON.stringify(state.outputs, undefined, 4).length).toBeLessThan(10_000);
});
