import { afterAll, beforeEach, expect, test } from "vitest";
import { check, maintain, restore, status, unpartition } from "../../provider/engine";
import { startCluster, WITHOUT_CITUS } from "../support/citus-cluster";
import {
  maintainAt,
  maintainNow,
  PASSES,
  policyResource,
  rollupResource,
  RUNNERS,
  tableResource,
} from "../support/resources";
import {
  ageRetention,
  EVENT_COLUMNS,
  daily,
  day,
  events,
  fillDays,
  fingerprint,
  inDays,
  partitionOf,
  until,
} from "../support/tables";
import { temporaryFolder } from "../support/temporary-folder";

let cluster;
beforeEach(async (context) => {
  if (WITHOUT_CITUS) context.skip(WITHOUT_CITUS);
  cluster ??= await startCluster();
});
afterAll(() => cluster?.stop());

const distributed = (layout = {}, rest = {}) =>
  events(layout, { distributeBy: { column: "id" }, ...rest });

/** Ten rows in each of the last `days` days, and in today. */
async function history(days = 5, rest = {}) {
  const db = await cluster.createDatabase();
  const table = await tableResource(db).up(distributed({ start: day(-days) }, rest));
  await fillDays(db, -days, 0);
  return { db, table, rows: await fingerprint(db) };
}

const localTables = (db) =>
  db.column(`SELECT inhrelid::regclass::text FROM pg_inherits WHERE inhparent = 'events'::regclass
    EXCEPT SELECT logicalrelid::text FROM pg_dist_partition`);

test.each(RUNNERS)(
  "%s rolls a distributed table forward, and drains its default partition",
  async (_, pass) => {
    const { db, table } = await history(1);
    expect(await table.changes()).toBe(false);
    await fillDays(db, 9, 10);
    await fillDays(db, -20, -20);
    const rows = await fingerprint(db);
    expect((await check({ connection: db.url })).findings).toMatchObject([
      { problem: "rows-in-default" },
    ]);

    await pass(db, inDays(2));
    expect(await db.partitions("events")).toEqual(
      expect.arrayContaining([4, 9, 10, -20].map((days) => partitionOf(days))),
    );
    expect([
      await db.count("events_default"),
      await fingerprint(db),
      await localTables(db),
    ]).toEqual([0, rows, []]);
  },
);

test.each(PASSES)("%s serves an integer key", async (_, pass) => {
  const db = await cluster.createDatabase();
  await tableResource(db).up({
    columns: [{ name: "id", type: "bigint", notNull: true }],
    partitionBy: { type: "integer", column: "id", interval: 100, premake: 1 },
    distributeBy: { column: "id" },
  });
  await policyResource(db).up({ maxSize: "1 GB" });
  await db.query("INSERT INTO events SELECT generate_series(1, 450)");
  await pass(db);
  expect([await db.count("events_default"), await db.count("events")]).toEqual([0, 450]);
  expect(await db.partitions("events")).toContain("events_p500");
});

test("an existing one is adopted, and its sizes and counts come from the shards", async () => {
  const db = await cluster.createDatabase();
  await db.query(`CREATE TABLE tenants (id bigint PRIMARY KEY)`);
  await db.query(`SELECT create_reference_table('tenants')`);
  await db.query(`INSERT INTO tenants VALUES (1)`);
  await db.query(
    `CREATE TABLE events (id bigserial, tenant bigint DEFAULT 1, created_at timestamptz NOT NULL, note text) PARTITION BY RANGE (created_at)`,
  );
  await db.query(`SELECT create_distributed_table('events', 'id')`);
  await db.query(
    `ALTER TABLE events ADD CONSTRAINT of_tenant FOREIGN KEY (tenant) REFERENCES tenants`,
  );
  await db.query(
    `SELECT create_time_partitions('events', '1 day', now(), now() - interval '5 days')`,
  );
  await fillDays(db, -5, -1, 100);
  await db.query("ANALYZE events");

  const table = await tableResource(db).up({ partitionBy: daily() });
  const policy = policyResource(db);
  expect((await policy.preview({ keep: "2 days" })).plan).toMatch(/300 rows/);
  const [found] = (await status({ connection: db.url })).tables;
  expect(found).toMatchObject({ rows: 500 });
  expect(found.bytes).toBeGreaterThan(100_000);
  expect(await db.value("SELECT sum(estimated_rows)::int FROM pgpartition.partitions")).toBe(500);

  await policy.up({ keep: "2 days" });
  expect(await db.count("events")).toBe(200);
  await policy.up({ keep: "10 days" });
  expect(await db.count("events")).toBe(500);
  await table.up({ partitionBy: daily({ interval: "12 hours" }) });
  expect([await table.changes(), await localTables(db)]).toEqual([false, []]);
});

test.each(PASSES)("%s expires, and until then a looser policy undoes it", async (_, pass) => {
  const { db, table } = await history();
  const policy = await policyResource(db).up({ keep: "2 days" });
  expect(await db.count("events")).toBe(30);
  // A late row, and one whose key a held row has too.
  await fillDays(db, -4, -4, 1);
  await db.query(
    `INSERT INTO events OVERRIDING SYSTEM VALUE SELECT id, created_at, 'again' FROM ${partitionOf(-4)} ORDER BY id LIMIT 1`,
  );
  await pass(db);
  expect(await db.count("events_default")).toBe(0);

  await table.up(
    distributed({ start: day(-5) }, { checks: [{ name: "other", expression: "note <> '-3:7'" }] }),
  );
  await policy.up({ keep: "10 days" });
  expect(await db.count("events")).toBe(60);
  expect(await db.count("events WHERE note = 'again'")).toBe(1);

  await policy.up({ keep: "2 days" });
  await ageRetention(db, "2 days");
  await pass(db);
  expect(await db.exists(partitionOf(-4))).toBe(false);
  await policy.destroy();
  await expect(table.destroy()).rejects.toThrow(/has rows/);
  expect(await db.count("events")).toBe(30);
});

const TOTALS = { bucket: "1 day", aggregates: { rows: "count(*)", kinds: "count(DISTINCT note)" } };
const totals = (db) => db.column("SELECT rows::int FROM totals ORDER BY bucket");

test("a rollup follows the shards, through an archive and its restore", async () => {
  const { db } = await history(3);
  await rollupResource(db).up(TOTALS);
  expect(await totals(db)).toEqual([10, 10, 10, 10]);
  await db.query("DELETE FROM events WHERE note = '-3:1'");
  await maintainNow(db);
  await fillDays(db, -2, -2, 5);
  await db.query("CALL pgpartition.maintain()");
  expect(await totals(db)).toEqual([9, 15, 10, 10]);

  const rows = await fingerprint(db);
  await policyResource(db).up({ keep: "2 days", archive: { url: `file://${temporaryFolder()}` } });
  await ageRetention(db, "2 days");
  await maintainNow(db);
  expect([await db.exists(partitionOf(-3)), await totals(db)]).toEqual([false, [9, 15, 10, 10]]);

  await restore({ connection: db.url, table: "events", partition: partitionOf(-3) });
  await maintainNow(db);
  expect([await fingerprint(db), await totals(db)]).toEqual([rows, [9, 15, 10, 10]]);
  expect(await db.count("pgpartition.inexact_buckets")).toBe(0);
});

test("columns, indexes, grants and a rename reach the shards", async () => {
  const { db, table } = await history(1);
  const reader = await db.createRole();
  for (const url of db.workerUrls)
    await (
      await db.connect(url)
    ).query(`SET citus.enable_ddl_propagation = off; CREATE ROLE ${reader.name} LOGIN`);
  const args = distributed(
    { start: day(-1) },
    {
      columns: [
        ...events().columns,
        { name: "kind", type: "text", notNull: true, default: "'a; b'" },
      ],
      indexes: [{ name: "by_note", columns: ["note"] }],
      checks: [{ name: "short", expression: "length(note) < 99" }],
      grants: [{ role: reader.name, privileges: ["select"] }],
      partitionTemplate: {
        indexes: [{ name: "by_kind", columns: ["kind"] }],
        storage: { fillfactor: 90 },
      },
    },
  );
  await table.up(args);
  expect(await table.changes()).toBe(false);
  expect(
    await db.column(`SELECT DISTINCT result FROM run_command_on_shards('${partitionOf(0)}',
    $$SELECT count(*) FROM pg_index WHERE indrelid = '%s'::regclass AND indisvalid$$)`),
  ).toEqual(["3"]);
  await table.up({ ...args, name: "happenings", indexes: [] });
  expect((await (await db.connect(reader.url)).query("SELECT FROM happenings")).rowCount).toBe(20);
});

const storage = (db, partition) =>
  db.column(`SELECT DISTINCT result FROM run_command_on_shards('${partition}',
    $$SELECT amname FROM pg_class JOIN pg_am ON pg_am.oid = relam WHERE pg_class.oid = '%s'::regclass$$)`);

test("a columnar tier keeps the writes that come while it copies", async () => {
  const { db, table } = await history(2);
  const policy = await policyResource(db).up({
    keep: "30 days",
    tiers: [{ after: "2 days", accessMethod: "columnar" }],
  });
  // An old snapshot holds the swap back, after the copy has been compared.
  const observer = await db.connect();
  await observer.query("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");
  const moving = maintainAt(db, inDays(1));
  await until(() => db.count("pgpartition.rewrite WHERE proved_at IS NOT NULL"));
  await db.query("DELETE FROM events WHERE note = '-2:1'");
  await fillDays(db, -2, -2, 3);
  const rows = await fingerprint(db);
  await observer.query("COMMIT");
  await moving;

  expect([await storage(db, partitionOf(-2)), await fingerprint(db)]).toEqual([["columnar"], rows]);
  expect(
    await table.refusal(
      distributed({}, { indexes: [{ name: "coarse", columns: ["id"], using: "brin" }] }),
    ),
  ).toMatch(/columnar partitions/);
  expect(
    await db.column("SELECT relname FROM pg_class WHERE relname ~ '^pgpartition_(tally|log)'"),
  ).toEqual([]);
  await policy.up({ keep: "1 day" });
  await policy.up({ keep: "30 days" });
  expect(await fingerprint(db)).toBe(rows);
});

test("a table in a new schema gets keys, changed checks, a rollup by JSON, and a tier", async () => {
  const db = await cluster.createDatabase();
  const name = { schema: "App", name: "events" };
  const columns = [
    { name: "id", type: "bigint" },
    EVENT_COLUMNS[1],
    { name: "note", type: "jsonb" },
  ];
  const args = (rest) => ({
    ...name,
    columns,
    partitionBy: daily({ start: day(-2) }),
    distributeBy: { column: "id" },
    ...rest,
  });
  const limit = (most) => ({ checks: [{ name: "small", expression: `id < ${most}` }] });
  const table = await tableResource(db).up(args(limit(9)));
  await db.query(
    `CREATE TABLE ids AS SELECT 1::bigint AS id; ALTER TABLE ids ADD PRIMARY KEY (id)`,
  );
  await db.query(`SELECT create_reference_table('ids')`);
  await db.query(
    `INSERT INTO "App".events SELECT 1, now() - interval '2 days', unnest('{"null", NULL}'::jsonb[])`,
  );
  const foreignKeys = [
    { name: "known", columns: ["id"], references: { table: "ids", columns: ["id"] } },
  ];
  await table.up(args({ ...limit(5), foreignKeys }));
  expect(await table.changes()).toBe(false);
  await expect(db.query(`INSERT INTO "App".events VALUES (2)`)).rejects.toThrow(/foreign key/);
  expect(
    await table.refusal(args({ columns: [{ ...columns[0], default: 1 }, ...columns.slice(1)] })),
  ).toMatch(/nothing but its name/);
  await table.up(args(limit(5)));

  await rollupResource(db).up({ ...TOTALS, source: name, groupBy: ["note"] });
  expect(await db.column("SELECT note::text FROM totals ORDER BY 1")).toEqual(["null", null]);
  await policyResource(db).up({
    table: name,
    keep: "9 days",
    tiers: [{ after: "1 day", accessMethod: "columnar" }],
  });
  await maintainNow(db);
  expect(await storage(db, `"App".${partitionOf(-2)}`)).toEqual(["columnar"]);
});

test("old partitions are merged", async () => {
  const { db, rows } = await history(9);
  await policyResource(db).up({
    keep: "30 days",
    tiers: [{ after: "1 day", interval: "3 days", minMax: ["id"] }],
  });
  await maintainNow(db);
  expect((await db.partitions("events")).length).toBeLessThan(11);
  expect(await fingerprint(db)).toBe(rows);
});

test("a table of the coordinator's own is converted, rolled up and made columnar", async () => {
  const db = await cluster.createDatabase();
  await db.query("CREATE TABLE events (id bigserial, created_at timestamptz NOT NULL, note text)");
  await fillDays(db, -3, 0);
  const rows = await fingerprint(db);
  await tableResource(db).up({ partitionBy: daily(), convert: { method: "copy" } });
  await rollupResource(db).up(TOTALS);
  await policyResource(db).up({
    keep: "30 days",
    tiers: [{ after: "1 day", accessMethod: "columnar" }],
  });
  await maintainNow(db);
  expect(await db.count("pg_class JOIN pg_am ON pg_am.oid = relam WHERE amname = 'columnar'")).toBe(
    2,
  );
  expect([await fingerprint(db), await totals(db)]).toEqual([rows, [10, 10, 10, 10]]);
});

test("what Citus cannot do is refused at preview", async () => {
  const { db, table } = await history(1);
  await db.query("CREATE TABLE plain (id bigint PRIMARY KEY, created_at timestamptz)");
  await tableResource(db).up({ ...distributed(), name: "spread" });
  const fresh = (rest, layout = {}) =>
    tableResource(db).refusal({ ...distributed(layout, rest), name: "other" });
  const tier = (each) =>
    policyResource(db).refusal({ keep: "9 days", tiers: [{ after: "1 day", ...each }] });
  for (const [refusal, cause] of [
    [() => fresh({ distributeBy: { column: "note" } }), /primaryKey.*must include/],
    [() => fresh({ distributeBy: { column: "idd" } }), /no column "idd"/],
    [
      () => fresh({ distributeBy: { column: "id", colocateWith: "plain" } }),
      /not distributed by a column/,
    ],
    [
      () =>
        fresh({
          foreignKeys: [
            { name: "to_plain", columns: ["id"], references: { table: "plain", columns: ["id"] } },
          ],
        }),
      /create_reference_table/,
    ],
    [
      () => fresh({}, { subpartitionBy: { type: "hash", columns: ["id"], modulus: 2 } }),
      /several levels/,
    ],
    [() => fresh({ reshapeHistory: true }), /cannot split/],
    [() => fresh({ connection: db.workerUrls[0] }), /Connect to the coordinator/],
    [
      () => table.refusal(distributed({}, { distributeBy: { column: "created_at" } })),
      /alter_distributed_table/,
    ],
    [
      () =>
        table.refusal(
          distributed(
            { column: "id", type: "integer", interval: 9 },
            { convert: { method: "copy" } },
          ),
        ),
      /another form/,
    ],
    [
      () => unpartition({ connection: db.url, table: "events", dryRun: true }).catch(String),
      /another form/,
    ],
    [
      () =>
        table.refusal(
          distributed(
            {},
            { columns: [{ ...EVENT_COLUMNS[0], type: "integer" }, ...EVENT_COLUMNS.slice(1)] },
          ),
        ),
      /bigint/,
    ],
    [() => tier({ tablespace: "pg_default" }), /where the shards/],
    [
      () =>
        rollupResource(db).refusal({
          ...TOTALS,
          source: { name: "events" },
          into: { name: "spread" },
        }),
      /only the coordinator/,
    ],
  ]) {
    expect(await refusal()).toMatch(cause);
  }
  expect(await fresh({ distributeBy: { column: "id", colocateWith: "events" } })).toBe("");
  await db.query("CREATE INDEX ON events USING brin (created_at)");
  expect(await tier({ accessMethod: "columnar" })).toMatch(/only B-tree and hash/);
});

test("a worker that dies midway loses no row, and never passes for empty", async () => {
  const { db } = await history(3, { lockTimeout: "1 minute" });
  await fillDays(db, 9, 9, 200);
  const rows = await fingerprint(db);
  const [worker] = cluster.workers;
  // The drain stops there, once it has deleted rows on the other worker.
  await (
    await db.connect(db.workerUrls[0])
  ).query(`
    SET citus.enable_ddl_propagation = off; SET citus.override_table_visibility = off;
    SET citus.show_shards_for_app_name_prefixes = '*';
    CREATE FUNCTION linger() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(0.2); RETURN OLD; END';
    DO $$ BEGIN EXECUTE (SELECT format('CREATE TRIGGER linger BEFORE DELETE ON %I FOR EACH ROW EXECUTE FUNCTION linger()', max(relname))
      FROM pg_class WHERE relname ~ '^events_default_[0-9]+$'); END $$`);
  const watcher = await db.connect(db.workerUrls[0]);
  const draining = maintain({ connection: db.url });
  await until(
    async () =>
      (await watcher.query("SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'")).rowCount,
    10,
  );
  worker.run("pg_ctl", "stop", "--wait", "-D", "data", "-m", "immediate");
  try {
    expect((await draining).tables[0].error).toMatch(/connect/);
    await expect(policyResource(db).up({ keep: "1 day" })).rejects.toThrow(
      /Bring that server back/,
    );
    await expect(db.query("CALL pgpartition.maintain()")).rejects.toThrow(/connect/);
  } finally {
    worker.run("pg_ctl", "start", "--wait", "-D", "data", "-l", "log");
  }
  expect(await fingerprint(db)).toBe(rows);
  await (
    await db.connect(db.workerUrls[0])
  ).query("SET citus.enable_ddl_propagation = off; DROP FUNCTION linger CASCADE");
  await maintainNow(db);
  expect([await db.count("events_default"), await fingerprint(db)]).toEqual([0, rows]);
});
