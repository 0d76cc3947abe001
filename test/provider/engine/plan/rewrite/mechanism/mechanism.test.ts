import path from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { check } from "../../../../../../provider/engine";
import { BINARIES, startDebianServer } from "../../../../../support/debian-server";
import { freePort } from "../../../../../support/embedded-server";
import { createIcuDatabase } from "../../../../../support/icu-database";
import { remnants } from "../../../../../support/observers";
import { maintainAt, maintainNow, PASSES, tableResource } from "../../../../../support/resources";
import { runProcess } from "../../../../../support/run-process";
import { installStepGate } from "../../../../../support/step-gate";
import {
  daily,
  day,
  events,
  fillDays,
  fingerprint,
  partitionOf,
  until,
} from "../../../../../support/tables";
import { createDatabase } from "../../../../../support/test-database";
import { startWriter } from "../../../../../support/writer";

const QUICK = { undoWindow: "0 seconds", lockTimeout: "2 seconds" };
const PHASE = "SELECT phase FROM pgpartition.rewrite";

/** In a published table even a few rows are drained by a rewrite. This leaves one proven, in `phase`. */
async function drainUntil(db, phase: string) {
  const gate = await installStepGate(db);
  await db.query(
    "CREATE PUBLICATION makes_it_a_rewrite FOR TABLE events WITH (publish_via_partition_root)",
  );
  while (
    (await db.value(PHASE)) !== phase ||
    (phase === "indexing" && !(await db.value("SELECT proved_at FROM pgpartition.rewrite")))
  ) {
    await gate.closeAtNewStep();
    const run = maintainNow(db);
    await gate.reached(run);
    const step = await gate.stoppedStep();
    await gate.cutConnections(run);
    await gate.open();
    await gate.letPass(step);
  }
  await gate.remove();
}

async function strays(more = "", rest = {}, db?) {
  db ??= await createDatabase();
  await tableResource(db).up(events({}, { ...QUICK, ...rest }));
  await db.query(more || "SELECT");
  await fillDays(db, -5, -4, 50);
  return db;
}

const OLD = `created_at < '${day(-1)}'`;

test.each([
  [
    "triggers that were switched off",
    `ALTER TABLE events DISABLE TRIGGER USER; UPDATE events SET note = 'unseen' WHERE id % 3 = 0; ALTER TABLE events ENABLE TRIGGER USER`,
  ],
  ["a TRUNCATE", `TRUNCATE events_default; INSERT INTO events (created_at) VALUES ('${day(-5)}')`],
  ["a column that was dropped and added again", "ALTER TABLE events DROP note, ADD note text"],
  [
    "a new index and a new check",
    "CREATE INDEX ON events (note); ALTER TABLE events ADD CHECK (id > 0)",
  ],
  [
    "a write as a replica",
    "SET session_replication_role = replica; DELETE FROM events WHERE id < 9; RESET session_replication_role",
  ],
  [
    "a partition that was attached",
    `CREATE TABLE far PARTITION OF events FOR VALUES FROM ('${day(50)}') TO ('${day(51)}'); INSERT INTO events (created_at) VALUES ('${day(50)}')`,
  ],
])("a proof does not outlast %s", async (_, change) => {
  const db = await strays();
  await drainUntil(db, "mirroring");
  await db.asSuperuser(
    change.includes("CREATE TABLE") ? `SET ROLE ${db.owner.name}; ${change}; RESET ROLE` : change,
  );
  const rows = await fingerprint(db);
  await maintainNow(db);
  expect([await fingerprint(db), await db.count("events_default"), await remnants(db)]).toEqual([
    rows,
    0,
    [],
  ]);
});

test("logging takes no transaction id of its own, and the mirror none for other partitions", async () => {
  const db = await strays();
  const idsUsed = async (at: string) => {
    const before = await db.value("SELECT txid_current()::int");
    await db.query(
      `BEGIN; ${`INSERT INTO events (created_at) SELECT '${at}' FROM generate_series(1, 3);`.repeat(300)} COMMIT`,
    );
    return (await db.value("SELECT txid_current()::int")) - before;
  };
  // Other tests share the server, and use some too.
  const least = async (at) => Math.min(await idsUsed(at), await idsUsed(at), await idsUsed(at));
  await drainUntil(db, "indexing");
  expect(await least(day(-5))).toBeLessThan(150);
  await db.query("DROP PUBLICATION makes_it_a_rewrite");
  await drainUntil(db, "mirroring");
  expect([(await least(day(0))) < 150, (await least(day(-5))) >= 300]).toEqual([true, true]);
});

test("the mirror follows cascades, upserts, and a trigger that updates the row which was just inserted", async () => {
  const db = await strays(`
    CREATE TABLE users (id int PRIMARY KEY); INSERT INTO users SELECT generate_series(1, 100000);
    ALTER TABLE events ADD who int DEFAULT 1 + floor(random() * 50) REFERENCES users ON DELETE CASCADE ON UPDATE CASCADE;
    CREATE INDEX ON events (who);
    CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN UPDATE public.events SET note = 'stamped' WHERE id = NEW.id; RETURN NULL; END $$;
    CREATE TRIGGER stamp AFTER INSERT ON events FOR EACH ROW EXECUTE FUNCTION stamp();
    CREATE PUBLICATION feed FOR TABLE events WITH (publish_via_partition_root)`);
  await db.query(
    "CREATE TABLE twin AS TABLE events; ALTER TABLE twin ADD FOREIGN KEY (who) REFERENCES users ON DELETE CASCADE ON UPDATE CASCADE",
  );
  await db.query(`CREATE FUNCTION work(n int) RETURNS void LANGUAGE sql AS $$
    INSERT INTO events (id, created_at, who) OVERRIDING SYSTEM VALUE VALUES (-n, '${day(-5)}', 100 + n) ON CONFLICT (id, created_at) DO UPDATE SET note = 'again';
    INSERT INTO twin VALUES (-n, '${day(-5)}', 'stamped', 100 + n);
    UPDATE users SET id = -id WHERE id = 99 + n AND n % 2 = 0;
    DELETE FROM users WHERE id = 99 + n $$`);
  const writer = await startWriter(db, "SELECT work($1)", { lockTimeout: "5s" });
  await maintainNow(db);
  const { errors, written } = await writer.stop();
  expect([errors, written > 20, await fingerprint(db), await db.count("events_default")]).toEqual([
    [],
    true,
    await fingerprint(db, "twin"),
    0,
  ]);
  expect(await db.count("pgpartition.journal_step WHERE summary LIKE 'go back to logging%'")).toBe(
    0,
  );
});

test.each(PASSES)(
  "%s waits for another role's old snapshot, and a new default has all that the old one had",
  async (_, pass) => {
    const db = await strays(`
    CREATE INDEX own ON events_default (note) WITH (fillfactor = 50); ALTER TABLE events_default SET (fillfactor = 60), CLUSTER ON own; COMMENT ON TABLE events_default IS 'spill';
    CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
    CREATE TRIGGER own BEFORE UPDATE ON events_default FOR EACH ROW EXECUTE FUNCTION pass(); ALTER TABLE events_default ENABLE REPLICA TRIGGER own`);
    const own = () =>
      db.column(`SELECT concat(pg_get_indexdef(indexrelid), indisclustered) FROM pg_index WHERE indrelid = 'events_default'::regclass
      UNION ALL SELECT concat(reloptions, obj_description(oid)) FROM pg_class WHERE relname = 'events_default'
      UNION ALL SELECT concat(tgname, tgenabled) FROM pg_trigger WHERE tgrelid = 'events_default'::regclass ORDER BY 1`);
    const [role, before, file] = [
      await db.createRole(),
      await own(),
      await db.value("SELECT 'events_default'::regclass::oid"),
    ];
    await db.query(`GRANT SELECT ON events TO ${role.name}`);
    const reader = await db.connect(role.url);
    await reader.query("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");
    const watcher = await db.connect();

    const run = pass(db);
    await until(
      async () =>
        (await watcher.query("SELECT FROM pgpartition.rewrite WHERE proved_at IS NOT NULL"))
          .rowCount,
    );
    expect((await reader.query(`SELECT FROM events WHERE ${OLD}`)).rowCount).toBe(100);
    await reader.query("COMMIT");
    await run;

    expect([await db.count(partitionOf(-5)), await own(), await remnants(db)]).toEqual([
      50,
      before,
      [],
    ]);
    expect(await db.value("SELECT 'events_default'::regclass::oid")).not.toBe(file);
  },
);

test("no column's name or type gets in the way, nor a partition with its columns in another order", async () => {
  const db = await createDatabase();
  const names =
    "s t sign image copies entry hash net changed column_1 found new tg_op origin writer".split(
      " ",
    );
  await db.query(`CREATE TYPE pair AS (a int, b text);
    CREATE TABLE events (gone int, created_at timestamptz NOT NULL, ${names.map((name) => `"${name}" int DEFAULT 1`).join(", ")},
      "100%" json DEFAULT '{"a":  1}', spot point DEFAULT '(1,2)', both_ pair DEFAULT '(,)', ratio float8 DEFAULT 1 / 3.0, note text) PARTITION BY RANGE (created_at);
    ALTER TABLE events DROP gone; ALTER TABLE events REPLICA IDENTITY FULL;
    CREATE TABLE mould (LIKE events INCLUDING ALL); ALTER TABLE mould DROP s, ADD s int DEFAULT 1; ALTER TABLE mould RENAME TO events_default; ALTER TABLE events ATTACH PARTITION events_default DEFAULT`);
  await tableResource(db).up({ partitionBy: daily(), ...QUICK });
  await fillDays(db, -5, -4, 20);
  const write = (to: string) =>
    db.query(`UPDATE ${to} SET s = s + 1, note = NULL WHERE note LIKE '%:1%'; DELETE FROM ${to} WHERE ctid IN (SELECT max(ctid) FROM events_default) AND ${OLD};
      INSERT INTO ${to} (created_at) VALUES ('${day(-5)}'), ('${day(-5)}')`);
  for (const phase of ["indexing", "mirroring"]) {
    await drainUntil(db, phase);
    await db.query("DROP PUBLICATION makes_it_a_rewrite");
    for (const to of ["events", "events_default"]) await write(to);
  }
  const rows = await fingerprint(db);
  await maintainNow(db);
  expect([await fingerprint(db), await db.count("events_default")]).toEqual([rows, 0]);
  expect(await db.count("pgpartition.journal_step WHERE summary LIKE 'go back to logging%'")).toBe(
    0,
  );
});

test("a promoted standby finishes a rewrite, whose log it does not have", async (context) => {
  const server = await startDebianServer(context, "pg_partman");
  const db = await strays("", {}, await createDatabase(server.url));
  await drainUntil(db, "indexing");
  await db.query("UPDATE events SET note = 'only in the log' WHERE id % 2 = 0");
  const port = await freePort();
  server.run("pg_basebackup", "-d", server.url, "-D", "standby", "-R", "-c", "fast");
  server.run("pg_ctl", "start", "--wait", "-D", "standby", "-l", "standby.log", "-o", `-p ${port}`);
  onTestFinished(() => void server.run("pg_ctl", "stop", "-D", "standby", "-m", "immediate"));
  server.run("pg_ctl", "promote", "--wait", "-D", "standby");
  const url = Object.assign(new URL(db.url), { port }).href;

  await maintainNow({ url });

  const promoted = await db.connect(url);
  const value = async (sql) => Object.values((await promoted.query(sql)).rows[0])[0];
  expect([
    await fingerprint({ value }),
    await value("SELECT count(*) FROM events_default"),
  ]).toEqual([await fingerprint(db), "0"]);
});

test("nothing queues for a table that a dump holds, and no swap passes a dump that has yet to lock it", async (context) => {
  const db = await createDatabase((await startDebianServer(context, "pg_partman")).url);
  await db.query("CREATE TABLE earlier ()");
  await strays("CREATE TABLE later ()", { retryTimeout: "300 ms" }, db);
  await drainUntil(db, "mirroring");
  const migration = await db.connect();
  for (const [table, message] of [
    ["earlier", /old snapshot/],
    ["later", /pg_dump/],
  ] as const) {
    await migration.query(`BEGIN; LOCK ${table}`);
    const dump = runProcess(path.join(BINARIES, "bin/pg_dump"), [
      "--data-only",
      "--load-via-partition-root",
      db.url,
    ]);
    await until(() => db.count("pg_locks WHERE NOT granted"));
    await expect(
      table === "later" ? maintainAt(db, new Date(Date.now() + 864e5)) : maintainNow(db),
    ).rejects.toThrow(message);
    await migration.query("COMMIT");
    expect((await dump).code).toBe(0);
  }
});

test("check names a rewrite that has stalled", async () => {
  const db = await strays();
  await drainUntil(db, "indexing");
  await db.query(
    "UPDATE pgpartition.rewrite SET advanced_at = now() - interval '2 days'; UPDATE pgpartition.rewrite_batch SET finished_at = now() - interval '2 days'",
  );
  expect((await check({ connection: db.url })).findings).toContainEqual(
    expect.objectContaining({
      problem: "unfinished-rewrite",
      message: expect.stringMatching(/drain public.events_default.*pgpartition maintain/),
    }),
  );
});

test("a logged value keeps its meaning when two labels of an enum trade places", async () => {
  const db = await strays(
    "CREATE TYPE mood AS ENUM ('a', 'b'); ALTER TABLE events ADD mood mood DEFAULT 'a'",
  );
  await drainUntil(db, "indexing");
  await fillDays(db, -5, -5);
  await db.query(
    "ALTER TYPE mood RENAME VALUE 'a' TO 'c'; ALTER TYPE mood RENAME VALUE 'b' TO 'a'",
  );
  await maintainNow(db);
  expect([
    await db.column("SELECT DISTINCT mood::text FROM events"),
    await db.count("events_default"),
  ]).toEqual([["c"], 0]);
});

test("with no key, rows that only a collation makes equal are told apart", async () => {
  const db = await strays(
    `CREATE COLLATION folded (provider = icu, locale = '@colStrength=secondary', deterministic = false);
     ALTER TABLE events ADD name text COLLATE folded, ADD UNIQUE (name, note, created_at), REPLICA IDENTITY FULL;
     INSERT INTO events (id, created_at, name) OVERRIDING SYSTEM VALUE VALUES (0, '${day(-5)}', 'bob'), (0, '${day(-5)}', 'BOB')`,
    { primaryKey: undefined },
    await createIcuDatabase(),
  );
  await drainUntil(db, "indexing");
  await db.query(`DELETE FROM events_default WHERE name COLLATE "C" = 'BOB'`);
  await maintainNow(db);
  expect([
    await db.column("SELECT name FROM events WHERE id = 0"),
    await db.count("events_default"),
  ]).toEqual([["bob"], 0]);
});
