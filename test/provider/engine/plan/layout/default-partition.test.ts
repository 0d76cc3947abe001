import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { maintain } from "../../../../../provider/engine";
import { maintainAt, policyResource, tableResource } from "../../../../support/resources";
import {
  day,
  EVENT_COLUMNS,
  events,
  fillDays,
  fingerprint,
  inDays,
  partitionOf,
} from "../../../../support/tables";
import { createDatabase } from "../../../../support/test-database";
import { startWriter } from "../../../../support/writer";

const PATIENT = { lockTimeout: "5 seconds" };

test("rows move into their partition when it is made, and fire no trigger", async () => {
  const db = await createDatabase();
  const columns = [...EVENT_COLUMNS, { name: "size", type: "int", generated: "length(note)" }];
  await tableResource(db).up(events({}, { ...PATIENT, columns }));
  await fillDays(db, 3, 4);
  await db.query(`
    CREATE TABLE fired (operation text);
    CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO public.fired VALUES (TG_OP); RETURN NULL; END $$;
    CREATE TRIGGER audit AFTER INSERT OR DELETE ON events FOR EACH ROW EXECUTE FUNCTION note();
    CREATE TRIGGER own AFTER DELETE ON events_default EXECUTE FUNCTION note();
    ALTER TABLE events_default ENABLE ALWAYS TRIGGER own`);
  const rows = await fingerprint(db);
  if (db.version === 14)
    await expect(maintainAt(db, inDays(2))).rejects.toThrow(/only a superuser can suspend/);
  await maintainAt(db.version === 14 ? { url: db.superuserUrl } : db, inDays(2));

  expect(await fingerprint(db)).toBe(rows);
  expect([await db.count("events_default"), await db.count(partitionOf(4))]).toEqual([0, 10]);
  expect(await db.count("fired")).toBe(0);
  expect(
    await db.column(
      "SELECT DISTINCT tgname || ' ' || tgenabled::text FROM pg_trigger WHERE (NOT tgisinternal OR tgname = 'audit') AND tgrelid::regclass::text !~ '^pgpartition' ORDER BY 1",
    ),
  ).toEqual(["audit O", "own A"]);
});

test("rows that another table refers to stay, the constraint is named, and later partitions are made", async () => {
  const db = await createDatabase();
  await tableResource(db).up(events({}, PATIENT));
  await fillDays(db, 3, 4);
  await db.query(`
    CREATE TABLE details (id bigint, at timestamptz, CONSTRAINT of_event FOREIGN KEY (id, at) REFERENCES events ON DELETE CASCADE);
    INSERT INTO details SELECT id, created_at FROM events WHERE created_at < '${day(4)}'`);
  await expect(maintainAt(db, inDays(3))).rejects.toThrow(
    /details refers to them through the foreign key of_event/,
  );
  expect([
    await db.count("details"),
    await db.count("events"),
    await db.count("events_default"),
  ]).toEqual([10, 20, 10]);
  expect(await db.partitions("events")).toContain(partitionOf(5));
});

test("it is added on request, and removed only while empty", async () => {
  const db = await createDatabase();
  const without = events({}, { defaultPartition: false });
  const table = await tableResource(db).up(without);
  await table.up(events());
  await db.query("INSERT INTO events (created_at) SELECT 'infinity' FROM generate_series(1, 10)");
  await table.up(without);
  expect((await table.preview()).warnings.join()).toMatch(/events_default holds rows/);
  expect(await db.count("events")).toBe(10);
  await db.query("DELETE FROM events");
  await maintain({ connection: db.url });
  expect(await db.exists("events_default")).toBe(false);
});

test("any row ends up in a partition of its own, and the years between are not filled", async () => {
  const db = await createDatabase();
  const table = await tableResource(db).up(events({}, PATIENT));
  for (const days of [-9000, -3, 700]) await fillDays(db, days, days);
  expect(await table.changes()).toBe(false);
  await maintain({ connection: db.url });
  await maintain({ connection: db.url });
  expect(await db.partitions("events")).toEqual([
    "events_default",
    ...[-9000, -3, 0, 1, 2, 700].map((n) => partitionOf(n)),
  ]);
  expect([await db.count("events_default"), await db.count("events")]).toEqual([0, 30]);
});

test("readers see each row exactly once while rows move, and an old snapshot is waited for", async () => {
  const db = await createDatabase();
  await tableResource(db).up(events({}, PATIENT));
  await fillDays(db, 10, 29, 50);
  const [reader, old] = [await db.connect(), await db.connect()];
  await old.query("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");
  await sleep(1100);
  let done = false;
  const run = maintain({ connection: db.url }).finally(() => (done = true));
  await sleep(500);
  expect(
    (
      await old.query(
        `SELECT FROM events WHERE created_at >= '${day(29)}' AND created_at < '${day(30)}'`,
      )
    ).rowCount,
  ).toBe(50);
  await old.query("COMMIT");
  const counts = new Set();
  while (!done)
    counts.add(
      (
        await reader.query(
          `SELECT FROM events WHERE created_at >= '${day(10)}' AND created_at < '${day(30)}'`,
        )
      ).rowCount,
    );
  expect([(await run).ok, [...counts], await db.count("events_default")]).toEqual([
    true,
    [1000],
    0,
  ]);
});

test.each([
  "",
  "CREATE TRIGGER t BEFORE DELETE ON events_default FOR EACH ROW EXECUTE FUNCTION refuse()",
])(
  "late rows past retention expire in batches, and an undo brings them back (%s)",
  async (trigger) => {
    const db = await createDatabase();
    await tableResource(db).up(events({}, PATIENT));
    await db.query(
      `CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'fired'; END $$; ${trigger}`,
    );
    await fillDays(db, -51, -50, 5500);
    const rows = await fingerprint(db);
    const policy = policyResource(db);
    expect((await policy.preview({ keep: "30 days" })).plan).toMatch(
      /about 11,000 rows.*detached now/,
    );
    await policy.up({ keep: "30 days" });
    expect(await db.count("events")).toBe(0);
    await policy.up({ keep: "90 days" });
    expect(await fingerprint(db)).toBe(rows);

    await policy.up({ keep: "30 days", undoWindow: "0 seconds" });
    await fillDays(db, -50, -50);
    await maintain({ connection: db.url });
    expect([await db.count("events"), await db.exists(partitionOf(-50))]).toEqual([0, false]);
  },
);

test("with 2 million rows in it, coming partitions are made within the budget, and so is the repair", async () => {
  const db = await createDatabase();
  const args = (premake) => events({ premake }, { primaryKey: undefined, lockTimeout: "250 ms" });
  const table = await tableResource(db).up(args(1));
  await fillDays(db, -20, -19, 1_000_000);
  const writer = await startWriter(
    db,
    `INSERT INTO events (created_at, note) VALUES (now() - $1::int % 2 * interval '19 days', 'late')`,
    { lockTimeout: "250ms" },
  );
  const { plan, warnings } = await table.preview(args(4));
  expect(plan).toContain("pgpartition.validate_fence");
  expect([plan, warnings]).toEqual([
    expect.stringMatching(
      /drain public.events_default into 2 partitions[^]*About [\d,]+ rows, which take about \d+ MB of extra disk[^]*longest pause/,
    ),
    [],
  ]);
  await table.up(args(4));
  const { written, errors } = await writer.stop();
  expect(errors).toEqual([]);
  expect(await db.partitions("events")).toEqual([
    "events_default",
    ...[-20, -19, 0, 1, 2, 3, 4].map((n) => partitionOf(n)),
  ]);
  expect(await db.count("pg_constraint WHERE conname = 'pgpartition_fence'")).toBe(0);
  expect([await db.count("events_default"), await db.count("events")]).toEqual([
    0,
    2_000_000 + written,
  ]);
});

test("a fence that a killed run left is dropped by the next", async () => {
  const db = await createDatabase();
  const table = await tableResource(db).up(events());
  await db.query(
    "ALTER TABLE events_default ADD CONSTRAINT pgpartition_fence CHECK (false) NOT VALID",
  );
  expect((await table.refresh()).foundDrift).toMatch(/an interrupted run left/);
  await maintain({ connection: db.url });
  await fillDays(db, 9, 9);
  expect(await db.count("events_default")).toBe(10);
});
