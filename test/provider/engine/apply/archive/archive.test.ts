import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { gunzipSync, gzipSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { check, maintain, restore } from "../../../../../provider/engine";
import { cli, startCli } from "../../../../support/cli";
import { requireTool } from "../../../../support/require-tool";
import { policyResource, tableResource } from "../../../../support/resources";
import { startS3Server } from "../../../../support/s3-server";
import { cutAtEachStep, installStepGate } from "../../../../support/step-gate";
import {
  ageRetention,
  daily,
  day,
  events,
  fillDays,
  fingerprint,
  partitionOf,
  until,
} from "../../../../support/tables";
import { filesNamed, temporaryFolder } from "../../../../support/temporary-folder";
import { createDatabase } from "../../../../support/test-database";

const OLD = partitionOf(-5);

/** A table whose oldest partition is detached, and due for its export at the next pass. */
async function due(archive?, { more = "", table: rest = {}, rows = 10 } = {}) {
  const [db, folder] = [await createDatabase(), temporaryFolder()];
  const table = await tableResource(db).up(
    events({ start: day(-5) }, { lockTimeout: "3 seconds", ...rest }),
  );
  await fillDays(db, -5, 0, rows);
  await db.query(more);
  const [before, args] = [
    await fingerprint(db),
    { keep: "4 days", archive: archive ?? { url: pathToFileURL(folder).href } },
  ];
  const policy = await policyResource(db).up(args);
  await ageRetention(db, "2 days");
  return {
    db,
    folder,
    table,
    policy,
    args,
    before,
    pass: async () => (await maintain({ connection: db.url })).tables[0],
    bringBack: (options = {}) =>
      restore({ connection: db.url, table: "events", partition: OLD, ...options }),
  };
}

const VALUES = {
  text: String.raw`E'a,"b"\r\n\\.\n é🙂 \\N'`,
  "varchar(5)": "''",
  "char(4)": "'a'",
  '"char"': "'x'",
  boolean: "true",
  smallint: "-32768",
  bigint: "9223372036854775807",
  "numeric(30, 10)": "12345678901234567890.0123456789",
  numeric: "'NaN'",
  real: "1.17549435e-38",
  float8: "0.1::float8 + 0.2",
  money: "'12.34'",
  bytea: String.raw`'\x00ff0a22'`,
  date: "'0044-03-15 BC'",
  time: "'24:00'",
  timetz: "'01:02:03.000004+05:45'",
  timestamp: "'infinity'",
  timestamptz: "'1890-01-01 00:00:00.123456 Europe/Amsterdam'",
  interval: "'-1 mon 2 days -00:00:00.000003'",
  uuid: "gen_random_uuid()",
  json: `'{"b": 1,  "b": null}'`,
  jsonb: "'null'",
  xml: "'text <a/>'",
  inet: "'::1/64'",
  macaddr: "'08:00:2b:01:02:03'",
  "bit(3)": "B'101'",
  "int[]": "'[0:1]={1,NULL}'",
  "text[]": `ARRAY['NULL', NULL, '"']`,
  tstzrange: "'[2020-01-01,)'",
  tsvector: "'a:1 b:2'",
  point: "'(0.1,1e300)'",
  mood: "'sad'",
  pair: "ROW(1, '')",
  positive: "7",
};

test("a round trip returns identical rows for every common type, whatever the database's settings", async () => {
  const types = Object.entries(VALUES);
  const { db, folder, before, pass, bringBack } = await due(undefined, {
    more: `CREATE TYPE mood AS ENUM ('sad'); CREATE TYPE pair AS (a int, b text); CREATE DOMAIN positive AS int CHECK (VALUE > 0);
      ALTER TABLE events ${types.map(([type], at) => `ADD c${at} ${type}`)}, ADD twice bigint GENERATED ALWAYS AS (id * 2) STORED;
      UPDATE events SET ${types.map(([, value], at) => `c${at} = ${value}`)} WHERE id % 2 = 0`,
  });
  for (const setting of [
    "extra_float_digits = -5",
    "datestyle = 'SQL, DMY'",
    "intervalstyle = sql_standard",
    "xmloption = document",
    "array_nulls = off",
  ])
    await db.query(`ALTER DATABASE ${db.name} SET ${setting}`);
  expect((await pass()).summary).toMatch(/^export and verify 1 partition .*; drop 1 partition/);
  expect(await db.exists(OLD)).toBe(false);

  const [file] = filesNamed(folder, "rows.csv.gz");
  expect(JSON.parse(fs.readFileSync(path.join(file, "../manifest.json"), "utf8"))).toMatchObject({
    rows: 10,
    bound: `FOR VALUES FROM ('${day(-5)} 00:00:00+00') TO ('${day(-4)} 00:00:00+00')`,
    sha256: createHash("sha256").update(fs.readFileSync(file)).digest("hex"),
    columns: expect.arrayContaining([{ name: "id", type: "bigint" }]),
  });
  expect(gunzipSync(fs.readFileSync(file)).toString()).toMatch(/^id,created_at,note,c0,/);
  await bringBack();
  expect(await fingerprint(db)).toBe(before);
});

test("a restored partition outlasts both runners until its time is up, and can go round again with its late rows", async () => {
  const { db, table, policy, pass, bringBack } = await due();
  await pass();
  await fillDays(db, -5, -5, 3);
  await pass();
  await ageRetention(db, "2 days");
  await pass();
  for (let round = 0; round < 2; round += 1) {
    expect(await db.exists(OLD)).toBe(false);
    await bringBack({ keepFor: "1 hour" });
    await bringBack({ keepFor: "2 hours" });
    await pass();
    await db.query("CALL pgpartition.maintain()");
    expect([await db.count("events"), await policy.changes(), await table.changes()]).toEqual([
      63,
      false,
      false,
    ]);
    await db.query("UPDATE pgpartition.restored_range SET kept_until = now()");
    await pass();
    await ageRetention(db, "2 days");
    await pass();
  }
});

test("it is restored after columns were added, renamed, widened and dropped", async () => {
  const { db, pass } = await due(undefined, {
    more: "ALTER TABLE events ADD size int DEFAULT 4, ADD junk int",
  });
  await pass();
  await db.query(
    "ALTER TABLE events ADD kind text NOT NULL DEFAULT 'old', ALTER size TYPE bigint, DROP junk; ALTER TABLE events RENAME note TO remark; CREATE INDEX ON events (kind)",
  );
  const command = (...flags) =>
    cli(db, "restore", "--table", "public.events", "--partition", OLD, ...flags);
  expect(await command()).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/column "note".*--rename-column "note=NEW"/),
  });
  const flags = ["--rename-column", "note=remark", "--skip-column", "junk"];
  expect((await command(...flags, "--dry-run")).stdout).toMatch(
    /load 10 rows from file:.*planned after them may/s,
  );
  expect(await db.exists(OLD)).toBe(false);
  expect((await command(...flags)).code).toBe(0);
  expect(await db.count("events WHERE kind = 'old' AND size = 4 AND remark LIKE '-5:%'")).toBe(10);
  expect((await cli(db, "restore", "--table", "events", "--partition", `${OLD}x`)).stderr).toMatch(
    `Did you mean "${OLD}"`,
  );
});

test("another database restores it with --from, once, and a damaged file restores nothing", async () => {
  const { folder, pass } = await due();
  await pass();
  const [file] = filesNamed(folder, "rows.csv.gz");
  const [good, other] = [fs.readFileSync(file), await createDatabase()];
  await tableResource(other).up(events({}, { lockTimeout: "3 seconds" }));
  const bringBack = () =>
    restore({ connection: other.url, table: "events", partition: OLD, from: path.dirname(file) });
  for (const damaged of [
    good.subarray(0, -20),
    gzipSync(gunzipSync(good).toString().replace("-5:1", "-5:x")),
  ]) {
    fs.writeFileSync(file, damaged);
    await expect(bringBack()).rejects.toThrow(/damaged|does not match the checksum/);
    expect(await other.exists(OLD)).toBe(false);
  }
  fs.writeFileSync(file, good);
  await bringBack();
  await bringBack();
  expect(await other.count("events")).toBe(10);
});

test("a failed restore leaves no table, even if its session is slow to roll back", async () => {
  const { db, pass } = await due();
  await pass();
  await db.query("ALTER TABLE events ALTER note TYPE uuid USING NULL");
  // Holds the run between its failure and its undo.
  await db.query(`CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql SET lock_timeout = 0 AS $$
      BEGIN PERFORM pg_advisory_xact_lock(7); RETURN NEW; END $$;
    CREATE TRIGGER hold BEFORE INSERT ON pgpartition.journal_step FOR EACH ROW
      WHEN (NEW.error IS NOT NULL) EXECUTE FUNCTION hold();
    SELECT pg_advisory_lock(7)`);
  const failed = expect(
    restore({ connection: db.url, table: "events", partition: OLD }),
  ).rejects.toThrow(/invalid input syntax for type uuid/);
  await until(async () => (await db.count("pg_locks WHERE objid = 7 AND NOT granted")) === 1);
  await db.query(
    `SELECT pgpartition.await_claim('${OLD}'); SELECT pg_advisory_unlock(7); SELECT pg_sleep(0.5)`,
  );
  await failed;
  expect([await db.exists(OLD), await db.count("pgpartition.restored_range")]).toEqual([false, 0]);
});

test("nothing is dropped by the keeper, by a failed export, or after a change to the rows", async () => {
  const { db, folder, pass, policy, args } = await due(undefined, {
    table: { alerts: { maxExpiryDelay: "1 second" } },
  });
  await db.query("CALL pgpartition.maintain()");
  expect((await check({ connection: db.url })).findings[0].message).toMatch(
    /should have been dropped.*need `pgpartition maintain`/,
  );

  fs.rmSync(folder, { recursive: true });
  expect((await pass()).error).toMatch(/does not exist on this machine/);
  expect((await policy.preview(args)).warnings.join()).toMatch(/does not exist on this machine/);
  fs.mkdirSync(folder);
  fs.writeFileSync(path.join(folder, db.name), "in the way");
  expect((await pass()).error).toMatch(/ENOTDIR.*Check the folder/);
  fs.rmSync(path.join(folder, db.name));

  const gate = await installStepGate(db);
  await gate.closeAfter(0);
  const run = pass();
  await gate.reached(run);
  await db.query(`UPDATE ${OLD} SET note = 'changed' WHERE id = 1`);
  await gate.open();
  expect((await run).error).toMatch(/has changed since it was exported, so it was not dropped/);
  expect(await db.count(OLD)).toBe(10);
  await pass();
  await restore({ connection: db.url, table: "events", partition: OLD });
  expect([await db.count("events"), await db.count("events WHERE note = 'changed'")]).toEqual([
    60, 1,
  ]);
});

test("an export that is damaged before the drop is made again", async () => {
  const { db, folder, pass, bringBack, before } = await due(undefined, {
    more: `CREATE VIEW blocker AS TABLE ${OLD}`,
  });
  expect((await pass()).outcome).toBe("failed");
  await pass();
  const files = filesNamed(folder, "rows.csv.gz");
  expect(files).toHaveLength(1);
  fs.truncateSync(files[0], 30);
  await db.query("DROP VIEW blocker");
  await pass();
  await bringBack();
  expect(await fingerprint(db)).toBe(before);
});

test("cut off at each step of the export and of the restore, it loses nothing", async () => {
  const { db, pass, bringBack, before } = await due(undefined, {
    table: {
      partitionBy: daily({
        start: day(-5),
        subpartitionBy: { type: "hash", columns: ["id"], modulus: 2 },
      }),
    },
    more: "CREATE TABLE users (id int PRIMARY KEY); INSERT INTO users VALUES (1); ALTER TABLE events ADD who int DEFAULT 1 REFERENCES users",
  });
  expect(await cutAtEachStep(db, pass)).toBeGreaterThan(2);
  expect(await db.exists(OLD)).toBe(false);
  expect(await cutAtEachStep(db, bringBack)).toBeGreaterThan(3);
  expect(await fingerprint(db)).toBe(before);
});

test("to an S3 server: in several parts, not with a wrong secret, and again after a kill", async (context) => {
  requireTool(context, "go");
  const s3 = await startS3Server();
  onTestFinished(s3.stop);
  const { db, before } = await due(
    { url: "s3://archive/some/prefix/", endpoint: s3.endpoint },
    {
      more: `INSERT INTO events (created_at, note) SELECT '${day(-5)}', (SELECT string_agg(md5(n || ' ' || k), '') FROM generate_series(1, 100) k) FROM generate_series(1, 8000) n`,
    },
  );
  const start = (env, ...args) => startCli({ DATABASE_URL: db.url, ...s3.env, ...env }, ...args);
  expect(await start({ AWS_SECRET_ACCESS_KEY: "wrong" }, "maintain").finished).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/signature.*AWS credentials/),
  });
  const failed = await db.value("SELECT id FROM pgpartition.archive");
  const killed = start({}, "maintain");
  await until(async () => (await db.count(`pgpartition.archive WHERE id <> '${failed}'`)) > 0);
  process.kill(killed.pid, "SIGKILL");
  await until(
    async () =>
      (await db.count(
        "pg_stat_activity WHERE application_name = 'pgpartition' AND datname = current_database()",
      )) === 0,
  );
  expect(await db.count(OLD)).toBe(8010);

  expect((await start({}, "maintain").finished).code).toBe(0);
  const files = filesNamed(path.join(s3.bucket, "some/prefix"), "rows.csv.gz");
  expect([await db.exists(OLD), files.length, fs.statSync(files[0]).size > 10 * 2 ** 20]).toEqual([
    false,
    1,
    true,
  ]);
  expect((await start({}, "restore", "--table", "events", "--partition", OLD).finished).code).toBe(
    0,
  );
  expect(await fingerprint(db)).toBe(before);
}, 600_000);

test("detached tables move to a schema, by either runner, and come home when asked back", async () => {
  const db = await createDatabase();
  await tableResource(db).up(
    events(
      { start: day(-5), subpartitionBy: { type: "hash", columns: ["id"], modulus: 2 } },
      { lockTimeout: "3 seconds" },
    ),
  );
  await fillDays(db, -5, 0);
  const [relations, rows] = [await db.relations(), await fingerprint(db)];
  const args = {
    keep: "4 days",
    action: "detach",
    archive: { schema: "Old Data" },
    undoWindow: "9 days",
  };
  const policy = await policyResource(db).up(args);
  await db.query(
    `UPDATE pgpartition.managed_table SET policy = jsonb_set(policy, '{keep,duration,days}', '3')`,
  );
  await db.query("CALL pgpartition.maintain()");
  expect([
    await db.count(`"Old Data".${OLD}`),
    await db.exists(`"Old Data".${partitionOf(-4)}_h1`),
  ]).toEqual([10, true]);
  await restore({ connection: db.url, table: "events", partition: OLD });
  expect((await policy.preview({ ...args, keep: "30 days" })).plan).toMatch(
    /1 partition, 10 rows.*back in the table/,
  );
  await policy.up({ ...args, keep: "30 days" });
  expect([await fingerprint(db), await db.relations()]).toEqual([
    rows,
    expect.arrayContaining(relations),
  ]);
});

test("taking the archive away is a tightening: the preview shows the loss, and the undo window applies", async () => {
  const { db, policy, pass } = await due();
  expect((await policy.preview({ keep: "4 days" })).plan).toMatch(
    /10 rows.*already detached, dropped after/,
  );
  await policy.up({ keep: "4 days" });
  await pass();
  expect(await db.count(OLD)).toBe(10);
});

test.each([
  [{ archive: { schema: "old" } }, /a schema is for tables that are kept/],
  [{ archive: { url: "s3://b" }, action: "detach" }, /an export is made before a drop/],
  [{ archive: {} }, /either schema or url/],
  [{ archive: { url: "/var/archive" } }, /must be a URL such as/],
  [{ archive: { url: "file://var/archive" } }, /three slashes/],
  [{ archive: { url: "s3://key:hunter2@bucket" } }, /^(?!.*hunter2).*may hold no credentials/],
  [{ archive: { url: "file:///a", region: "x" } }, /for an s3:\/\/ url/],
])("%j is refused", async (args, message) => {
  expect(
    await policyResource({ url: "postgres://127.0.0.1:1/none" }).refusal({
      keep: "1 day",
      ...args,
    }),
  ).toMatch(message);
});

test.each([
  "UPDATE sample SET first = first",
  "ALTER TABLE sample DROP first, ADD first text DEFAULT 'new'",
  "ALTER TABLE sample RENAME first TO spare; ALTER TABLE sample RENAME second TO first; ALTER TABLE sample RENAME spare TO second",
])("an export no longer proves a table after: %s", async (change) => {
  const db = await createDatabase();
  await tableResource(db).up(events());
  await db.query("CREATE TABLE sample AS SELECT 'a' AS first, 'b' AS second");
  const contents = () => db.value("SELECT pgpartition.content_fingerprint('sample')");
  const before = await contents();
  await db.query("VACUUM FREEZE sample");
  expect(await contents()).toBe(before);
  await db.query(change);
  expect(await contents()).not.toBe(before);
});
