import { expect, test } from "vitest";
import { maintain, status } from "../../../provider/engine";
import { maintainAt, policyResource, tableResource } from "../../support/resources";
import {
  ageRetention,
  day,
  events,
  fillDays,
  fingerprint,
  inDays,
  partitionOf,
} from "../../support/tables";
import { createDatabase } from "../../support/test-database";

/** Ten days of history and today, with ten rows in each. */
async function history(rest = {}) {
  const db = await createDatabase();
  const table = await tableResource(db).up(
    events({ start: day(-10) }, { lockTimeout: "5 seconds", ...rest }),
  );
  await fillDays(db, -10, 0);
  const pass = () => maintain({ connection: db.url });
  return { db, table, pass, policy: policyResource(db), rows: await fingerprint(db) };
}

test("a partition expires only when all of its range is past the cutoff", async () => {
  const { db, table, policy } = await history();
  await policy.up({ keep: "3 days", undoWindow: "0 seconds" });
  expect((await db.partitions("events"))[1]).toBe(partitionOf(-3));
  expect(await db.exists(partitionOf(-4))).toBe(false);
  expect([await policy.changes(), await table.changes()]).toEqual([false, false]);
});

test("a new policy drops nothing until the undo window has passed", async () => {
  const { db, policy, pass } = await history();
  await policy.up({ keep: "3 days" });
  await ageRetention(db, "23 hours");
  await pass();
  expect([await db.count("events"), await db.count(partitionOf(-10))]).toEqual([40, 10]);
  await ageRetention(db, "2 hours");
  await pass();
  expect(await db.exists(partitionOf(-10))).toBe(false);
});

test.each([true, false])(
  "reverting a tightened policy restores every row (default partition: %s)",
  async (defaultPartition) => {
    const { db, table, policy, rows } = await history({ defaultPartition });
    await policy.up({ keep: "30 days" });
    await ageRetention(db, "1 year");
    const relations = await db.relations();
    await policy.up({ keep: "3 days" });
    expect(await db.count("events")).toBe(40);
    expect(await table.changes()).toBe(false);
    expect((await policy.preview({ keep: "30 days" })).plan).toMatch(
      /7 partitions, 70 rows, .*: back in the table/,
    );
    await policy.up({ keep: "30 days" });
    expect(await fingerprint(db)).toBe(rows);
    expect(await db.relations()).toEqual(relations);
  },
);

test("what expires later in the undo window is held too", async () => {
  const { db, policy, rows } = await history();
  await policy.up({ keep: "3 days", undoWindow: "3 days" });
  await maintainAt(db, inDays(2));
  expect(await db.count("events")).toBe(20);
  await policy.destroy();
  expect(await fingerprint(db)).toBe(rows);
});

test("a partial revert restores only what the policy now keeps", async () => {
  const { db, policy } = await history();
  await policy.up({ keep: "3 days" });
  await policy.up({ keep: "6 days" });
  expect([await db.count("events"), await db.count(partitionOf(-7))]).toEqual([70, 10]);
});

test("an undo takes in the rows that reached the range meanwhile", async () => {
  const { db, policy } = await history();
  await policy.up({ keep: "3 days" });
  await fillDays(db, -8, -8, 5);
  await policy.up({ keep: "30 days" });
  expect([
    await db.count("events"),
    await db.count(partitionOf(-8)),
    await db.count("events_default"),
  ]).toEqual([115, 15, 0]);
});

test("an undo catches up with migrations that ran meanwhile", async () => {
  const { db, policy } = await history();
  await policy.up({ keep: "3 days" });
  await db.query(`
    CREATE TABLE kinds (name text PRIMARY KEY); INSERT INTO kinds VALUES ('old');
    ALTER TABLE events ADD kind text NOT NULL DEFAULT 'old' REFERENCES kinds, ADD CHECK (id > 0),
      ALTER note SET NOT NULL, ADD UNIQUE (note, created_at);
    CREATE INDEX ON events (lower(kind))`);
  await policy.up({ keep: "30 days" });
  expect(await db.count("events WHERE kind = 'old'")).toBe(110);
  expect(await db.count(`pg_index WHERE indrelid = '${partitionOf(-9)}'::regclass`)).toBe(3);
});

test("routine expiry drops at once, or after the grace", async () => {
  const { db, policy } = await history();
  await policy.up({ keep: "10 days" });
  await ageRetention(db, "2 days");
  await maintainAt(db, inDays(1));
  expect(await db.exists(partitionOf(-10))).toBe(false);

  await policy.up({ keep: "10 days", grace: "5 days" });
  await maintainAt(db, inDays(2));
  expect([await db.count("events"), await db.count(partitionOf(-9))]).toEqual([90, 10]);
  await maintainAt(db, inDays(6));
  expect(await db.exists(partitionOf(-9))).toBe(true);
  await maintainAt(db, inDays(8));
  expect(await db.exists(partitionOf(-9))).toBe(false);
});

test("start and gap filling never bring back an expired range, even without the policy", async () => {
  const { db, table, policy, pass } = await history();
  await policy.up({ keep: "3 days", undoWindow: "0 seconds" });
  await policy.destroy();
  await pass();
  expect((await db.partitions("events"))[1]).toBe(partitionOf(-3));
  expect(await table.changes()).toBe(false);
});

test("loosening makes the ranges that the old policy had ruled out", async () => {
  const db = await createDatabase();
  const table = await tableResource(db).up(events());
  const policy = await policyResource(db).up({ keep: "2 days" });
  await table.up(events({ start: day(-6) }));
  expect((await db.partitions("events"))[1]).toBe(partitionOf(-2));
  await policy.up({ keep: "30 days" });
  expect((await db.partitions("events"))[1]).toBe(partitionOf(-6));
  expect(await table.changes()).toBe(false);
});

test("updating the table expires nothing, since the policy may be loosened next", async () => {
  const { db, table, policy } = await history();
  await policy.up({ keep: "30 days", undoWindow: "0 seconds" });
  await db.query(
    `UPDATE pgpartition.managed_table SET policy = jsonb_set(policy, '{keep,duration,days}', '1')`,
  );
  await table.up(events({ premake: 5 }));
  expect(await db.count("events")).toBe(110);
});

test("detached tables are tracked, and a change to drop removes them after the undo window", async () => {
  const { db, policy, pass } = await history();
  const detach = { keep: "3 days", action: "detach" };
  await policy.up(detach);
  await ageRetention(db, "1 year");
  await pass();
  expect((await status({ connection: db.url })).tables[0].detached).toHaveLength(7);

  expect((await policy.preview({ keep: "3 days" })).plan).toMatch(
    /7 partitions, 70 rows, .*: already detached, dropped after/,
  );
  await policy.up({ keep: "3 days" });
  await policy.up(detach);
  await ageRetention(db, "2 days");
  await pass();
  expect(await db.count(partitionOf(-10))).toBe(10);

  await policy.up({ keep: "3 days" });
  await ageRetention(db, "2 days");
  await pass();
  expect(await db.exists(partitionOf(-10))).toBe(false);
});

test("tables detached for good stay detached when the policy goes", async () => {
  const { db, policy, table } = await history();
  await policy.up({ keep: "3 days", action: "detach" });
  await ageRetention(db, "2 days");
  await policy.destroy();
  expect([await db.count("events"), await db.count(partitionOf(-10))]).toEqual([40, 10]);
  expect(await table.changes()).toBe(false);
});

test("a detached table that someone renames, replaces or attaches elsewhere is never dropped", async () => {
  const { db, policy, pass } = await history();
  await policy.up({ keep: "3 days" });
  await db.query(`
    ALTER TABLE ${partitionOf(-10)} RENAME TO rescued;
    CREATE TABLE ${partitionOf(-10)} AS SELECT 1 AS mine;
    CREATE TABLE archive (LIKE events) PARTITION BY RANGE (created_at);
    ALTER TABLE archive ATTACH PARTITION ${partitionOf(-9)} DEFAULT`);
  await ageRetention(db, "2 days");
  expect((await pass()).ok).toBe(true);
  expect([
    await db.count("rescued"),
    await db.count(partitionOf(-10)),
    await db.count("archive"),
  ]).toEqual([10, 1, 10]);
  expect(await db.exists(partitionOf(-8))).toBe(false);
});

test("a partition that is still referenced or depended on stays, and the rest expire", async () => {
  const { db, policy, pass } = await history();
  await db.query(`
    CREATE TABLE details (id bigint, at timestamptz, CONSTRAINT of_event FOREIGN KEY (id, at) REFERENCES events ON DELETE CASCADE);
    INSERT INTO details SELECT id, created_at FROM ${partitionOf(-9)};
    CREATE VIEW report AS SELECT * FROM ${partitionOf(-8)}`);
  const args = { keep: "3 days", undoWindow: "0 seconds" };
  expect((await policy.preview(args)).warnings.join()).toMatch(
    /stays for as long as public.details refers to it through the foreign key of_event/,
  );
  expect((await policy.preview(args)).warnings.join()).toMatch(
    /not dropped for as long as view public.report depends on it/,
  );
  await policy.up(args);
  const { error } = (await pass()).tables[0];
  expect(error).toMatch(/through the foreign key of_event/);
  expect(error).toMatch(/view public.report depends on/);
  expect(error).not.toMatch(/CASCADE/);
  expect([await db.count("details"), await db.count("report"), await db.count("events")]).toEqual([
    10, 10, 50,
  ]);
  expect(await policy.changes()).toBe(true);
});

test("works on a table that no PartitionedTable manages, and lets go when pointed elsewhere", async () => {
  const db = await createDatabase();
  for (const name of ["events", "other"]) {
    await db.query(`
      CREATE TABLE ${name} (created_at date, note text) PARTITION BY RANGE (created_at);
      CREATE TABLE ${name}_old PARTITION OF ${name} FOR VALUES FROM (MINVALUE) TO ('${day(-5)}');
      CREATE TABLE ${name}_new PARTITION OF ${name} FOR VALUES FROM ('${day(-5)}') TO (MAXVALUE)`);
    await fillDays(db, -9, 0, 1, name);
  }
  const policy = await policyResource(db).up({ keep: "1 day" });
  expect([await db.count("events"), await db.count("other")]).toEqual([6, 10]);
  await policy.up({ table: { name: "other" }, keep: "1 day" });
  expect([await db.count("events"), await db.count("other")]).toEqual([10, 6]);
});

test.each([
  ["the engine", async (db) => expect((await maintain({ connection: db.url })).ok).toBe(true)],
  ["the keeper", (db) => db.query("CALL pgpartition.maintain()")],
])(
  "%s expires tables that are linked by foreign keys in one pass, referrers first",
  async (_, run) => {
    const db = await createDatabase();
    const names = ["a", "b", "c"];
    for (const [at, name] of names.entries()) {
      const references = { table: names[at - 1], columns: ["id", "created_at"] };
      const foreignKeys =
        at === 0
          ? []
          : [{ name: "above", columns: references.columns, references, onDelete: "cascade" }];
      await tableResource(db).up(
        events({ start: day(-5) }, { name, foreignKeys, lockTimeout: "3 seconds" }),
      );
      await fillDays(db, -5, 0, 2, name);
    }
    // A deployment may reach the referenced table first, and that does not fail it.
    await policyResource(db).up({ table: { name: "a" }, keep: "2 days", undoWindow: "0 seconds" });
    await db.query(
      "UPDATE pgpartition.managed_table SET policy = (SELECT policy FROM pgpartition.managed_table WHERE table_name = 'a')",
    );
    expect(await db.count("a")).toBe(12);
    await run(db);
    for (const name of names)
      expect([await db.count(name), await db.exists(partitionOf(-5, name))]).toEqual([6, false]);
  },
);
