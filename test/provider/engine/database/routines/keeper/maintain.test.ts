import { expect, test } from "vitest";
import { maintain } from "../../../../../../provider/engine";
import { cli } from "../../../../../support/cli";
import { behindPgBouncer } from "../../../../../support/pgbouncer";
import { keepAt, policyResource, tableResource } from "../../../../../support/resources";
import {
  daily,
  day,
  EVENT_COLUMNS,
  events,
  fillDays,
  fingerprint,
  inDays,
  partitionOf,
} from "../../../../../support/tables";
import { createDatabase } from "../../../../../support/test-database";
import { holdAsReader, INSERT_EVENT, startWriter } from "../../../../../support/writer";

async function dueForBoth(rest = {}, layout = {}) {
  const db = await createDatabase();
  await tableResource(db).up(events({ start: day(-3), ...layout }, rest));
  await policyResource(db).up({ keep: "3 days", undoWindow: "0 seconds" });
  await fillDays(db, -3, 0);
  return db;
}

test("writes pass while it waits for a reader, and other tables are served meanwhile", async () => {
  const db = await dueForBoth();
  await tableResource(db).up(events({}, { name: "other" }));
  const [reader, caller] = [await holdAsReader(db), await db.connect()];
  const writer = await startWriter(db, INSERT_EVENT, { lockTimeout: "500ms" });
  const run = keepAt(caller, inDays(1));
  await expect.poll(() => db.exists(partitionOf(3, "other")), { timeout: 20_000 }).toBe(true);
  expect(await db.exists(partitionOf(3))).toBe(false);
  await reader.release();
  await run;
  expect((await writer.stop()).errors).toEqual([]);
  expect([await db.exists(partitionOf(-3)), await db.exists(partitionOf(3))]).toEqual([
    false,
    true,
  ]);
});

test("a blocked or skipped run is journalled as that, with the holder", async () => {
  const db = await dueForBoth({ retryTimeout: "200 ms" });
  const reader = await holdAsReader(db);
  await expect(keepAt(db, inDays(1))).rejects.toThrow(`process ${reader.pid} (slow report)`);
  await reader.release();
  await (
    await db.connect()
  ).query("SELECT pg_advisory_lock(1885827188, id) FROM pgpartition.managed_table");
  await expect(keepAt(db, inDays(1))).rejects.toThrow(
    /another run is working on the table. It is held by process/,
  );
  expect(
    await db.column(
      "SELECT outcome FROM pgpartition.journal_run WHERE runner = 'keeper' ORDER BY id",
    ),
  ).toEqual(["blocked", "skipped"]);
});

test("it explains a call inside a transaction, and a cancelled call leaves no lock", async () => {
  const db = await dueForBoth();
  await expect(db.query("SET lock_timeout = '1s'; CALL pgpartition.maintain()")).rejects.toThrow(
    /cannot run inside a transaction/,
  );
  const [reader, caller] = [await holdAsReader(db), await db.connect()];
  await caller.query("SET statement_timeout = '2s'");
  await expect(keepAt(caller, inDays(1))).rejects.toThrow(
    /cancelled by the statement_timeout of 2s/,
  );
  await reader.release();
  await keepAt(db, inDays(1));
  expect(await db.exists(partitionOf(3))).toBe(true);
});

test("it keeps the undo window, sweeps late rows, and follows the table's grants, whatever the session's settings", async () => {
  const db = await createDatabase();
  await tableResource(db).up(
    events(
      { start: day(-3), subpartitionBy: { type: "hash", columns: ["id"], modulus: 2 } },
      { lockTimeout: "3 seconds" },
    ),
  );
  const policy = await policyResource(db).up({ keep: "3 days", undoWindow: "5 days" });
  await fillDays(db, -3, 0);
  await fillDays(db, -40, -40, 700);
  await db.query("GRANT SELECT ON events TO PUBLIC");
  const [rows, caller] = [await fingerprint(db), await db.connect()];
  await caller.query(
    "SET timezone = 'Asia/Tokyo'; SET datestyle = 'SQL, DMY'; SET search_path = nowhere",
  );
  await keepAt(caller, inDays(2));
  expect([await db.count("events"), await db.count(partitionOf(-40))]).toEqual([20, 700]);
  expect(
    await db.value(`SELECT has_table_privilege('public', '${partitionOf(4)}_h1', 'SELECT')`),
  ).toBe(true);
  await policy.destroy();
  expect(await fingerprint(db)).toBe(rows);
});

test("beside a large default it makes the coming partitions behind a fence, and then drains it", async () => {
  const db = await createDatabase();
  await tableResource(db).up(events({}, { primaryKey: undefined }));
  await fillDays(db, -9, -9, 200_000);
  await keepAt(db, inDays(2));
  expect(
    await db.column(
      "SELECT summary FROM pgpartition.journal_step WHERE kind = 'fence-default' ORDER BY id",
    ),
  ).toHaveLength(3);
  expect([await db.exists(partitionOf(4)), await db.count("events_default")]).toEqual([true, 0]);
});

test("it works through PgBouncer, analyzes the table when that is due, and prunes the journal", async (context) => {
  const db = await dueForBoth();
  await db.query(`DROP TABLE ${partitionOf(2)}; UPDATE pgpartition.managed_table SET created_at = now() - interval '2 days';
                  UPDATE pgpartition.journal_run SET started_at = now() - interval '31 days'`);
  await (await db.connect(await behindPgBouncer(context, db))).query("CALL pgpartition.maintain()");
  expect(await db.column("SELECT runner FROM pgpartition.journal_run")).toEqual(["keeper"]);
  expect(await db.count("pg_stats WHERE tablename = 'events' AND inherited")).toBe(3);
});

test.each([
  ["the keeper", (db) => db.query("CALL pgpartition.maintain()").catch(({ message }) => message)],
  [
    "the engine",
    async (db) =>
      JSON.stringify((await maintain({ connection: db.url })).tables.filter(({ error }) => error)),
  ],
])(
  "for %s, one broken table among fifty does not stop the rest, and check names it",
  async (_, run) => {
    const db = await createDatabase();
    await tableResource(db).up({
      columns: EVENT_COLUMNS,
      partitionBy: daily({ premake: 1 }),
      defaultPartition: false,
    });
    for (let at = 1; at <= 49; at += 1) {
      await db.query(`CREATE TABLE t${at} (LIKE events) PARTITION BY RANGE (created_at);
                    INSERT INTO pgpartition.managed_table (schema_name, table_name, spec) SELECT 'public', 't${at}', spec FROM pgpartition.managed_table LIMIT 1`);
    }
    await db.query(
      `UPDATE pgpartition.managed_table SET spec = jsonb_set(spec, '{template,onCreate}', '["SELECT 1 / 0"]') WHERE table_name = 't7'`,
    );
    expect(await run(db)).toMatch(/t7.*division by zero/);
    expect(await db.count("pgpartition.tables WHERE partitions = 2")).toBe(49);
    const { code, stdout } = await cli(db, "check");
    expect([code, stdout]).toEqual([
      2,
      expect.stringMatching(/^PGPARTITION CRITICAL - public.t7: [^\n]*\n$/),
    ]);
  },
);

test("it gives each new table of one pass a name of its own, across levels and for expired rows", async () => {
  const db = await createDatabase();
  const partitionBy = {
    type: "list",
    column: "note",
    partitions: { a: ["a"], b: ["b"] },
    subpartitionBy: daily(),
  };
  await tableResource(db).up({
    columns: EVENT_COLUMNS,
    partitionBy,
    partitionName: "part_{suffix}",
  });
  await policyResource(db).up({ keep: "3 days", action: "detach" });
  await db.query(
    "INSERT INTO events (created_at, note) SELECT now() - interval '9 days', unnest('{a,b}'::text[])",
  );
  await keepAt(db, inDays(1));
  expect(await db.count("pgpartition.partitions WHERE NOT attached")).toBe(2);
  // One under each of the two, and one under the list's default.
  expect(
    await db.count(`pgpartition.partitions WHERE partition_name ^@ '${partitionOf(3, "part")}'`),
  ).toBe(3);
});

test("it finds the foreign keys from and to a table, which set its order and share its lock budget", async () => {
  const db = await createDatabase();
  for (const name of ["a", "b", "c", "d"]) await tableResource(db).up(events({}, { name }));
  await db.query(`ALTER TABLE b ADD FOREIGN KEY (id, created_at) REFERENCES a;
    ALTER TABLE c ADD FOREIGN KEY (id, created_at) REFERENCES b`);
  expect(
    await db.column(`SELECT concat_ws(' ', pgpartition.foreign_key_count(name), pgpartition.referrer_depth(name))
      FROM unnest('{a,b,c,d}'::regclass[]) name`),
  ).toEqual(["1 2", "2 1", "1 0", "0 0"]);
});

test("it does not scan a large referring table under lock, and says so", async () => {
  const db = await dueForBoth({ lockTimeout: "10 ms" });
  await db.query(`
    CREATE TABLE notes AS SELECT id, created_at FROM ${partitionOf(0)}, generate_series(1, 100000);
    ALTER TABLE notes ADD FOREIGN KEY (id, created_at) REFERENCES events; ANALYZE`);
  await db.query(`CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
    CREATE TRIGGER pass BEFORE INSERT ON events FOR EACH ROW EXECUTE FUNCTION pass()`);
  await fillDays(db, 9, 9);
  await fillDays(db, -20, -20);
  await expect(keepAt(db, inDays(1))).rejects.toThrow(/would search/);
  expect(
    await db.value("SELECT error FROM pgpartition.journal_run ORDER BY id DESC LIMIT 1"),
  ).toMatch(/would search public.notes for rows that refer to it.*Index the foreign key/);
  expect([await db.count("events"), await db.count("events_default")]).toEqual([60, 20]);

  // On PostgreSQL 14 only a superuser could suspend the trigger.
  await db.query(`CREATE INDEX ON notes (created_at, id); DROP TRIGGER pass ON events;
    UPDATE pgpartition.managed_table SET spec = spec || '{"lockTimeoutMs": 1000}'`);
  await keepAt(db, inDays(1));
  expect([await db.count("events"), await db.count("events_default")]).toEqual([40, 0]);
});
