import { pathToFileURL } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { check, maintain, restore } from "../../../../../../provider/engine";
import { describeSchema } from "../../../../../support/describe-schema";
import { startEmbeddedServer } from "../../../../../support/embedded-server";
import { remnants } from "../../../../../support/observers";
import { startOldWriter } from "../../../../../support/old-writer";
import {
  auditOf,
  maintainAt,
  maintainNow,
  policyResource,
  tableResource,
} from "../../../../../support/resources";
import { cutAtEachStep, installStepGate } from "../../../../../support/step-gate";
import {
  day,
  EVENT_COLUMNS,
  events,
  fillDays,
  fingerprint,
  inDays,
  partitionOf,
  until,
} from "../../../../../support/tables";
import { temporaryFolder } from "../../../../../support/temporary-folder";
import { createDatabase } from "../../../../../support/test-database";

const OLD = partitionOf(-5);
const KEYLESS = { primaryKey: undefined, indexes: [{ name: "by_id", columns: ["id"] }] };

async function aged(rest = {}, more = "", layout = {}) {
  const db = await createDatabase();
  const args = events(
    { start: day(-5), ...layout },
    { lockTimeout: "3 seconds", undoWindow: "0 seconds", ...rest },
  );
  const table = await tableResource(db).up(args);
  await fillDays(db, -5, 0, 500);
  await db.query(`${more}; CREATE TABLE twin AS TABLE events`);
  return { db, table, args, policy: policyResource(db) };
}

/** A second server, known to `db` as `cold`. */
async function secondServer(db, mapped = "PUBLIC") {
  const server = await startEmbeddedServer();
  onTestFinished(server.stop);
  const remote = await createDatabase(server.url);
  await db.asSuperuser(`CREATE EXTENSION postgres_fdw; CREATE EXTENSION dblink;
    CREATE SERVER cold FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '127.0.0.1', port '${new URL(server.url).port}', dbname '${remote.name}');
    GRANT USAGE ON FOREIGN SERVER cold TO ${db.owner.name};
    CREATE USER MAPPING FOR ${mapped} SERVER cold OPTIONS (user '${remote.owner.name}', password '${remote.owner.password}')`);
  return {
    remote,
    tables: () => remote.column("SELECT tablename FROM pg_tables WHERE schemaname = 'public'"),
  };
}

const inTablespace = (db, space) =>
  db.column(
    "SELECT relname FROM pg_class JOIN pg_tablespace t ON t.oid = reltablespace WHERE spcname = $1 AND relname !~ '^pg_toast' ORDER BY 1",
    [space],
  );

async function expectNoWriteLost(db, stop) {
  const { errors, writes } = await stop();
  expect([errors, writes > 0, await fingerprint(db), await remnants(db)]).toEqual([
    [],
    true,
    await fingerprint(db, "twin"),
    [],
  ]);
}

test.each([
  [
    "a primary key and a template",
    {
      partitionTemplate: {
        storage: { fillfactor: 80 },
        indexes: [{ name: "one", columns: ["id"], unique: true }],
      },
    },
    "",
    {},
  ],
  [
    "no key, and rows that are alike",
    { primaryKey: undefined },
    "INSERT INTO events OVERRIDING SYSTEM VALUE TABLE events",
    {},
  ],
  [
    "a foreign key",
    {},
    "CREATE TABLE users (id int PRIMARY KEY); INSERT INTO users VALUES (1); ALTER TABLE events ADD who int REFERENCES users",
    {},
  ],
  ["a hash level below", {}, "", { subpartitionBy: { type: "hash", columns: ["id"], modulus: 2 } }],
])(
  "to a tablespace under writes, with %s: nothing but the place changes",
  async (_, rest, more, layout) => {
    const { db, policy } = await aged(rest, more, layout);
    const [tablespace, schema] = [await db.createTablespace(), await describeSchema(db)];
    const args = { tiers: [{ after: "4 days", tablespace }] };
    expect((await policy.preview(args)).plan).toMatch(/move \d partitions? to the tablespace/);
    const stop = await startOldWriter(db, day(-5));
    await policy.up(args);
    await expectNoWriteLost(db, stop);
    expect(await inTablespace(db, tablespace)).toEqual(
      await db.column(
        `SELECT relname FROM pg_class WHERE relname LIKE '${OLD}%' AND relkind IN ('r', 'i') ORDER BY 1`,
      ),
    );
    expect([await describeSchema(db), await policy.changes()]).toEqual([schema, false]);
  },
);

test("readers and writers of the parent pass while the copy runs, and a second runner stands back", async () => {
  const { db, policy } = await aged(
    {},
    `CREATE FUNCTION held() RETURNS boolean LANGUAGE sql IMMUTABLE AS 'SELECT current_query() !~ ''copy_next_batc[h]'' OR pg_advisory_xact_lock(7) IS NOT NULL';
    ALTER TABLE events ADD CHECK (public.held())`,
  );
  const tablespace = await db.createTablespace();
  await db.query("SELECT pg_advisory_lock(7)");
  const run = policy.up({ tiers: [{ after: "4 days", tablespace }] });
  await until(() => db.count("pg_locks WHERE objid = 7 AND NOT granted"));
  await db.query(`SET lock_timeout = '1ms'; UPDATE events SET note = 'meanwhile' WHERE id <= 3`);
  expect(await db.count("events")).toBe(3000);
  expect((await maintain({ connection: db.url })).tables[0].outcome).toBe("skipped");
  await db.query("SELECT pg_advisory_unlock(7)");
  await run;
  expect([
    await db.count("events WHERE note = 'meanwhile'"),
    await inTablespace(db, tablespace),
  ]).toEqual([3, [OLD, `${OLD}_pkey`]]);
});

test.each(["tablespace", "server"])(
  "a move to a %s that is cut off at each step loses nothing",
  async (kind) => {
    const { db, policy } = await aged(KEYLESS);
    const remote = kind === "server" && (await secondServer(db));
    await policy.up({
      tiers: [{ after: "5 days", [kind]: remote ? "cold" : await db.createTablespace() }],
    });
    const writer = await db.createRole();
    await db.query(`GRANT ALL ON events, twin TO ${writer.name}`);
    await maintain({ connection: db.url });
    const [stop, file] = [
      await startOldWriter(db, day(-5), writer.url),
      await db.value(`SELECT '${OLD}'::regclass::oid`),
    ];
    expect(await cutAtEachStep(db, () => maintainAt(db, inDays(1)))).toBeGreaterThan(4);
    await maintainAt(db, inDays(1));
    await expectNoWriteLost(db, stop);
    expect(await db.value(`SELECT '${OLD}'::regclass::oid`)).not.toBe(file);
    if (remote) expect(await remote.tables()).toHaveLength(1);
  },
);

test("a move starts again after a TRUNCATE, and is undone when its tier goes", async () => {
  const { db, policy } = await aged();
  const tablespace = await db.createTablespace();
  await policy.up({ tiers: [{ after: "5 days", tablespace }] });
  await maintainAt(db, inDays(0));
  const gate = await installStepGate(db);
  const cutAfter = async (steps) => {
    await gate.closeAfter(steps);
    const run = maintainAt(db, inDays(1));
    await gate.reached(run);
    await gate.cutConnections(run);
    await gate.open();
  };
  await cutAfter(3);
  await db.query(`TRUNCATE ${OLD}`);
  await cutAfter(3);
  expect(await remnants(db)).not.toEqual([]);
  await policy.destroy();
  expect([
    await remnants(db),
    await db.count("events"),
    await inTablespace(db, tablespace),
  ]).toEqual([[], 2500, []]);
});

test("the whole life on two servers: tablespace, server, new columns, undo, export, and the remote drop", async () => {
  const { db, table, args, policy } = await aged(KEYLESS);
  const [{ remote, tables }, tablespace, folder] = [
    await secondServer(db),
    await db.createTablespace(),
    temporaryFolder(),
  ];
  const tiers = [
    { after: "2 days", tablespace },
    { after: "3 days", server: "cold" },
  ];
  const declared = { keep: "30 days", tiers, archive: { url: pathToFileURL(folder).href } };
  await policy.up(declared);
  expect([await fingerprint(db), (await inTablespace(db, tablespace))[0]]).toEqual([
    await fingerprint(db, "twin"),
    partitionOf(-3),
  ]);
  expect(await Promise.all((await tables()).map((name) => remote.count(name)))).toEqual([500, 500]);
  expect([await table.changes(), await policy.changes()]).toEqual([false, false]);

  const [id, at] = EVENT_COLUMNS;
  await table.up({
    ...args,
    columns: [
      id,
      at,
      { name: "remark", type: "text", renamedFrom: "note" },
      { name: "size", type: "int", default: 3 },
    ],
  });
  expect(await db.count("events WHERE size = 3 AND remark IS NOT NULL")).toBe(3000);
  await db.query("ALTER TABLE events ADD kind text DEFAULT 'x'");
  await db.query("CALL pgpartition.maintain()");
  const rows = await fingerprint(db);

  await policy.up({ ...declared, keep: "4 days" });
  expect(await db.count("events")).toBe(2500);
  await policy.up(declared);
  expect(await fingerprint(db)).toBe(rows);

  await policy.up({ ...declared, keep: "4 days", undoWindow: "0 seconds" });
  expect([await db.exists(OLD), await tables()]).toEqual([
    false,
    [expect.stringMatching(partitionOf(-4))],
  ]);
  await restore({ connection: db.url, table: "events", partition: OLD });
  expect(await fingerprint(db)).toBe(rows);
});

test("the keeper leaves moves undone, and check says so", async () => {
  const { db, policy } = await aged();
  await policy.up({ tiers: [{ after: "9 days", tablespace: await db.createTablespace() }] });
  await db.query(
    `UPDATE pgpartition.managed_table SET policy = jsonb_set(policy, '{tiers,0,after,duration,days}', '1')`,
  );
  await db.query("CALL pgpartition.maintain()");
  expect((await check({ connection: db.url })).findings).toMatchObject([
    { problem: "overdue-tier" },
  ]);
  await maintain({ connection: db.url });
  expect((await check({ connection: db.url })).status).toBe("ok");
});

test("what cannot work is refused at preview", async () => {
  const { db, policy } = await aged();
  const refusal = (...tiers) =>
    policy.refusal({ keep: "9 days", tiers: tiers.map((tier) => ({ after: "1 day", ...tier })) });
  expect(await refusal({ server: "cold" })).toMatch(
    /^tiers\[0\]: PostgreSQL allows no foreign partition in a table with a primary key/,
  );
  await db.query("ALTER TABLE events DROP CONSTRAINT events_pkey");
  expect(await refusal({ server: "cold" })).toMatch(/server cold does not exist/);
  expect(await refusal({ tablespace: "slow" })).toMatch(/tablespace slow does not exist/);
  expect(await refusal({ server: "cold" }, { tablespace: "slow" })).toMatch(
    /must be later[^]*Put the server last/,
  );
  expect(await refusal({ after: "9 days", tablespace: "slow" })).toMatch(/never reached/);
  expect(await refusal({ after: 30, tablespace: "slow" })).toMatch(
    /tiers\[0\].after: "30" has no unit/,
  );
  await secondServer(db, db.owner.name);
  const reader = await db.createRole();
  await db.query(`GRANT SELECT ON events TO ${reader.name}`);
  expect(await refusal({ server: "cold" })).toMatch(
    `${reader.name} could no longer read public.events`,
  );
  await db.asSuperuser("DROP EXTENSION dblink");
  expect(await refusal({ server: "cold" })).toMatch(/CREATE EXTENSION dblink/);
  await db.query(
    "ALTER TABLE events ADD UNIQUE (id, created_at); CREATE TABLE lines (id bigint, at timestamptz, FOREIGN KEY (id, at) REFERENCES events (id, created_at))",
  );
  expect(await refusal({ tablespace: "pg_default" })).toMatch(
    /public.lines has a foreign key to public.events/,
  );
});

test("minMax lets queries skip old partitions, says that late writes may be rejected, and goes with its tier", async () => {
  const { db, policy } = await aged(
    {},
    "ALTER TABLE events ADD size int; ALTER TABLE events ADD body json",
  );
  const args = { tiers: [{ after: "2 days", minMax: ["id", "size"] }] };
  expect((await policy.preview(args)).warnings.join()).toMatch(
    /late write outside that range is rejected/,
  );
  expect(await policy.refusal({ tiers: [{ after: "2 days", minMax: ["sise"] }] })).toMatch(
    /no column "sise".*"size"/,
  );
  expect(await policy.refusal({ tiers: [{ after: "2 days", minMax: ["body"] }] })).toMatch(
    /no order/,
  );
  await policy.up(args);
  const id = await db.value(`SELECT max(id) FROM ${partitionOf(-4)}`);
  const read = async (condition) =>
    (await db.column(`EXPLAIN SELECT FROM events WHERE ${condition}`)).join();
  const late = `INSERT INTO events (created_at) VALUES ('${day(-5)}')`;
  expect(
    [await read(`id = ${id}`), await read("size = 1")].map((plan) => plan.includes(OLD)),
  ).toEqual([false, false]);
  expect([await read(`id = ${id}`), await policy.changes()]).toEqual([
    expect.stringContaining(partitionOf(-4)),
    false,
  ]);
  await expect(db.query(late)).rejects.toThrow(/pgpartition_range_id/);

  await policy.up({ keep: "30 days" });
  await db.query(late);
  expect(await db.count("pg_constraint WHERE conname ~ '^pgpartition'")).toBe(0);
});

test("tiers add up: a merge, into another access method and with its range recorded, then a tablespace", async () => {
  const { db, policy } = await aged({}, "", { start: day(-12) });
  await fillDays(db, -12, -6);
  await db.asSuperuser("CREATE ACCESS METHOD other TYPE TABLE HANDLER heap_tableam_handler");
  const [rows, tablespace] = [await fingerprint(db), await db.createTablespace()];
  const tiers = [
    { after: "1 day", interval: "3 days", accessMethod: "other", minMax: ["id"] },
    { after: "6 days", tablespace },
  ];
  expect(await policy.refusal({ tiers: [{ after: "1 day", accessMethod: "columnar" }] })).toMatch(
    /access method columnar does not exist/,
  );
  await policy.up({ keep: "30 days" });
  await db.query(
    `UPDATE pgpartition.managed_table SET policy = jsonb_set(policy, '{tiers}', '[{"after": {"type": "time", "duration": {"months": 0, "days": 1, "milliseconds": 0}}, "interval": {"type": "time", "duration": {"months": 0, "days": 3, "milliseconds": 0}}}]')`,
  );
  expect((await check({ connection: db.url })).findings).toMatchObject([
    { problem: "overdue-tier" },
  ]);

  await policy.up({ tiers });

  const [oldest] =
    await db.query(`SELECT amname, spcname, conname, (SELECT count(DISTINCT created_at::date)::int FROM events WHERE tableoid = c.oid) AS days
    FROM pg_class c JOIN pg_am a ON a.oid = relam JOIN pg_tablespace t ON t.oid = reltablespace JOIN pg_constraint ON conrelid = c.oid AND contype = 'c'
    WHERE c.oid = (SELECT min(tableoid) FROM events WHERE created_at::date = '${day(-9)}')`);
  expect(oldest).toEqual({
    amname: "other",
    spcname: tablespace,
    conname: "pgpartition_range_id",
    days: 3,
  });
  expect([
    await fingerprint(db),
    await remnants(db),
    await policy.changes(),
    (await check({ connection: db.url })).status,
  ]).toEqual([rows, [], false, "ok"]);
});

test("a partition on another server enforces its bound and constraints, and follows a change of type", async () => {
  const { db, policy } = await aged(
    KEYLESS,
    "ALTER TABLE events ADD price numeric(6, 2) DEFAULT 1 CHECK (price > 0); CREATE FUNCTION only_here(text) RETURNS text IMMUTABLE RETURN $1; CREATE INDEX ON events (only_here(note))",
  );
  const { remote, tables } = await secondServer(db);
  await policy.up({ tiers: [{ after: "4 days", server: "cold" }] });
  const writer = await db.createRole();
  await db.query(`GRANT ALL ON events TO ${writer.name}`);
  const client = await db.connect(writer.url);
  const change = (assignment) =>
    client.query(`UPDATE events SET ${assignment} WHERE note = '-5:1'`);
  await expect(change("created_at = now()")).rejects.toThrow(/violates check|breaks its bound/);
  await expect(change("price = -1")).rejects.toThrow(/breaks its check events_price_check/);
  await expect(
    remote.query(`UPDATE ${(await tables())[0]} SET created_at = now()`),
  ).rejects.toThrow(/violates check/);

  await db.query(
    "ALTER TABLE events ALTER price TYPE numeric(12, 6); ALTER TABLE events ADD kind text DEFAULT 'old'; ALTER TABLE events ALTER kind SET DEFAULT 'new', ALTER kind SET NOT NULL",
  );
  await expect(change("price = 0.004321")).rejects.toThrow();
  await maintainNow(db);
  await change("price = 0.004321");
  await expect(change("kind = NULL")).rejects.toThrow(/NOT NULL on its column kind/);
  expect(await db.query("SELECT price, kind FROM events WHERE note = '-5:1'")).toEqual([
    { price: "0.004321", kind: "old" },
  ]);
});

test.each([
  [
    "equal values under each one's unique index",
    (partition) => `CREATE UNIQUE INDEX ON ${partition} (split_part(note, ':', 2))`,
    /by itself, and some have equal values/,
  ],
  [
    "a foreign key that only some have",
    (partition, at) =>
      at % 2 ? `ALTER TABLE ${partition} ADD FOREIGN KEY (id) REFERENCES known` : "SELECT",
    /only some of those partitions have one like the constraint/,
  ],
])("the preview says that no merge can happen for %s", async (_, sql, message) => {
  const { db, policy } = await aged();
  await db.query(
    "CREATE TABLE known AS SELECT id FROM events; ALTER TABLE known ADD PRIMARY KEY (id)",
  );
  for (const at of [1, 2, 3, 4, 5]) await db.query(sql(partitionOf(-at), at));
  expect(
    (await policy.preview({ tiers: [{ after: "1 day", interval: "2 days" }] })).warnings.join(),
  ).toMatch(message);
});

test("a remote table is closed to the other server's roles, and a copy that is taken over neither writes to it nor drops it", async () => {
  const { db, args, policy } = await aged(KEYLESS);
  const { remote, tables } = await secondServer(db);
  const stranger = await remote.createRole();
  await remote.query(`ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO ${stranger.name}, PUBLIC`);
  await policy.up({ tiers: [{ after: "4 days", server: "cold" }] });
  const [name] = await tables();
  await expect((await remote.connect(stranger.url)).query(`TABLE ${name}`)).rejects.toThrow(
    /permission denied/,
  );

  await db.query("UPDATE pgpartition.stack SET database_id = 'of the original'");
  const staging = await tableResource(db, "organization/app/staging").up({
    ...args,
    takeOver: true,
  });
  expect(await auditOf([staging])).toEqual([
    expect.stringMatching(/shows 1 partition on another server/),
  ]);
  for (const sql of ["DELETE FROM events", "TRUNCATE events"])
    await expect(db.query(sql)).rejects.toThrow(/does not allow/);
  await policyResource(db, staging.stack).up({ keep: "1 day", undoWindow: "0 seconds" });
  await maintainNow(db);
  expect(await remote.count(name)).toBe(500);
});
