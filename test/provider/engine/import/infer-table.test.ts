import { expect, test } from "vitest";
import { importTables } from "../../../../provider/engine/operations/import-tables";
import { startDebianServer } from "../../../support/debian-server";
import { policyResource, tableResource } from "../../../support/resources";
import { day, events } from "../../../support/tables";
import { createDatabase } from "../../../support/test-database";

const imported = async (db) =>
  (await importTables({ connection: db.url })).map((each) => JSON.parse(JSON.stringify(each)));

/** Three partitions up to the present. `bound` and `name` are SQL over the timestamp `t`. */
async function partitioned(
  type: string,
  first: string,
  step: string,
  bound: string,
  name: string,
  key = "k",
) {
  const db = await createDatabase();
  await db.query(`CREATE TABLE events (k ${type}) PARTITION BY RANGE (${key})`);
  const statements = await db.column(`
    SELECT format('CREATE TABLE %I PARTITION OF events FOR VALUES FROM (%L) TO (%L)', name, bound, lead(bound) OVER (ORDER BY n))
    FROM generate_series(-2, 1) n, LATERAL (SELECT (${first})::timestamp + n * interval '${step}') at (t), LATERAL (SELECT ${bound}, ${name}) own (bound, name)
    ORDER BY n LIMIT 3`);
  await db.query(statements.join(";"));
  return db;
}

const [TODAY, MONTH] = ["current_date", "date_trunc('month', now())"];
const BY_DAY = "'events_p' || to_char(t, 'YYYYMMDD')";
const SUNDAY = "date_trunc('week', now()) - interval '1 day'";

test.each([
  [
    "days of another zone",
    ["timestamptz", TODAY, "1 day", "t AT TIME ZONE 'Asia/Tokyo'", BY_DAY],
    { interval: "1 day", timeZone: "Asia/Tokyo" },
    undefined,
    /guess among the zones/,
  ],
  [
    "weeks from Sunday",
    ["date", SUNDAY, "7 days", "t::date", BY_DAY],
    { interval: "7 days", origin: expect.any(String) },
    undefined,
    /^$/,
  ],
  [
    "months, named by the application",
    ["date", MONTH, "1 month", "t::date", `'events_' || to_char(t, '"y"YYYY"m"MM')`],
    { interval: "1 month" },
    "{parent}_y{yyyy}m{mm}",
    /^$/,
  ],
  [
    "names of months in words",
    ["date", MONTH, "1 month", "t::date", "'events_' || to_char(t, 'mon')"],
    { interval: "1 month" },
    undefined,
    /cannot give a name like/,
  ],
  [
    "dates as integers",
    ["int", MONTH, "1 month", "to_char(t, 'YYYYMMDD')", "'e' || to_char(t, 'YYYYMM')"],
    { interval: "1 month", encoding: "yyyymmdd" },
    "e{yyyy}{mm}",
    /guess/,
  ],
  [
    "nanoseconds",
    ["bigint", TODAY, "1 day", "extract(epoch FROM t)::bigint * 1000000000", BY_DAY],
    { encoding: "epoch-nanoseconds" },
    undefined,
    /guess/,
  ],
  [
    "ids from 1",
    [
      "numeric",
      "'epoch'",
      "1000 s",
      "extract(epoch FROM t)::int + 2001",
      "'events_' || extract(epoch FROM t)::int + 2001",
    ],
    { type: "integer", interval: 1000, origin: 1 },
    "{parent}_{from}",
    /^$/,
  ],
  [
    "an expression",
    ["timestamp", TODAY, "1 day", "t::date", BY_DAY, "(k::date)"],
    { expression: "(k)::date" },
    undefined,
    /^$/,
  ],
])("%s go on as they were", async (_, made, layout, partitionName, note) => {
  const db = await partitioned(...made);
  const [{ args, notes }] = await imported(db);
  expect([args.partitionBy, args.partitionName, notes.join()]).toEqual([
    expect.objectContaining(layout),
    partitionName,
    expect.stringMatching(note),
  ]);
  const table = await tableResource(db).up(args);
  expect([(await db.partitions("events")).length > 3, await table.changes()]).toEqual([
    true,
    false,
  ]);
});

test("what every partition has becomes the template, and nothing is made twice", async () => {
  const db = await partitioned(
    "date, id int NOT NULL, note text",
    TODAY,
    "1 day",
    "t::date",
    BY_DAY,
  );
  await db.query(
    "CREATE TABLE users (id int PRIMARY KEY); CREATE FUNCTION noop() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END'",
  );
  const old = await db.partitions("events");
  for (const name of old)
    await db.query(`ALTER TABLE ${name} ADD PRIMARY KEY (id), ADD UNIQUE (note), ADD CHECK (id > 0), ADD FOREIGN KEY (id) REFERENCES users ON DELETE CASCADE,
        REPLICA IDENTITY FULL, ENABLE ROW LEVEL SECURITY, SET (fillfactor = 70);
      CREATE INDEX ON ${name} (lower(note) DESC, id) INCLUDE (k) WHERE id > 5; CREATE INDEX ON ${name} USING brin (k) WITH (pages_per_range = 4);
      CREATE TRIGGER ${name}_noop BEFORE INSERT ON ${name} FOR EACH ROW EXECUTE FUNCTION noop();
      CREATE POLICY open ON ${name} USING (id < 9); GRANT SELECT ON ${name} TO PUBLIC`);
  const tally = (name) =>
    db.value(`SELECT concat_ws(' ', relreplident, relrowsecurity, reloptions, cardinality(relacl),
    (SELECT count(*) FROM pg_index WHERE indrelid = c.oid), (SELECT count(*) FROM pg_constraint WHERE conrelid = c.oid AND contype IN ('p', 'c', 'f')),
    (SELECT count(*) FROM pg_trigger WHERE tgrelid = c.oid), (SELECT count(*) FROM pg_policy WHERE polrelid = c.oid)) FROM pg_class c WHERE relname = '${name}'`);
  const [before, [{ args }], table] = [await tally(old[0]), await imported(db), tableResource(db)];
  expect((await table.preview(args)).warnings.join()).not.toMatch(/will lack/);
  await table.up(args);
  const all = await db.partitions("events");
  expect([all.length, new Set(await Promise.all(all.map(tally)))]).toEqual([4, new Set([before])]);
});

test("a table that is managed here is printed with its layout and its whole policy", async () => {
  const db = await createDatabase();
  await tableResource(db).up(
    events({ timeZone: "Asia/Kolkata", origin: "2026-01-01T06:00:00", premake: "3 days" }),
  );
  const policy = {
    keep: "90 days",
    keepPartitions: 120,
    maxSize: "1000000000 B",
    action: "detach",
    grace: "1 hour",
    holds: [{ from: day(-9), reason: "audit" }],
    tiers: [{ after: "10 days", minMax: ["id"] }],
  };
  const resource = await policyResource(db).up(policy);
  const [found] = await imported(db);
  expect(found.args.partitionBy).toMatchObject({
    timeZone: "Asia/Kolkata",
    origin: "2026-01-01T06:00:00",
    premake: "3 days",
  });
  expect([found.policy, found.notes.join()]).toEqual([
    { ...policy, holds: [{ from: `${day(-9)}T00:00:00`, reason: "audit" }] },
    expect.stringMatching(/takeOver/),
  ]);
  expect((await resource.preview(found.policy)).plan ?? "").not.toMatch(/detach|drop/);
});

test("pg_partman's template, checks and retention below a list are carried, and its hand-over ends its work on those tables alone", async (context) => {
  const db = await createDatabase((await startDebianServer(context, "pg_partman")).url);
  await db.asSuperuser("CREATE SCHEMA partman; CREATE EXTENSION pg_partman SCHEMA partman");
  await db.query(
    "CREATE TABLE events (tenant int NOT NULL, id int NOT NULL, at timestamptz NOT NULL) PARTITION BY LIST (tenant); CREATE TABLE other (at date NOT NULL) PARTITION BY RANGE (at)",
  );
  expect((await imported(db))[0].notes.join()).toMatch(
    /may not read the settings of pg_partman.*GRANT USAGE ON SCHEMA partman/,
  );
  await db.asSuperuser(
    `GRANT ALL ON SCHEMA partman TO PUBLIC; GRANT ALL ON ALL TABLES IN SCHEMA partman TO PUBLIC`,
  );
  await db.query(
    "CREATE TABLE model (LIKE events); SELECT partman.create_parent('public.other', 'at', 'native', 'daily')",
  );
  for (const tenant of [1, 2])
    await db.query(`CREATE TABLE events_t${tenant} PARTITION OF events FOR VALUES IN (${tenant}) PARTITION BY RANGE (at);
      SELECT partman.create_parent('public.events_t${tenant}', 'at', 'native', 'daily', '{id}', p_template_table => 'public.model');
      UPDATE partman.part_config SET retention = '${tenant * 100} days', retention_keep_table = false WHERE parent_table = 'public.events_t${tenant}'`);
  await db.query("ALTER TABLE model ADD PRIMARY KEY (id)");
  const [{ args, policy, notes }] = await imported(db);
  expect([args.partitionTemplate, policy]).toEqual([
    { primaryKey: ["id"] },
    {
      keep: "200 days",
      overrides: { t1: "100 days" },
      action: "drop",
      tiers: [{ after: "31 days", minMax: ["id"] }],
    },
  ]);
  await expect(tableResource(db).up(args)).rejects.toThrow(/pg_partman manages/);
  await db.query(notes.at(-1));
  await tableResource(db).up(args);
  await policyResource(db).up(policy);
  expect(await db.column("SELECT parent_table FROM partman.part_config")).toEqual(["public.other"]);
});

test("what a lower level of pg_partman archives is not dropped, and a bare number of a time set is seconds", async () => {
  const db = await createDatabase();
  await db.query(`CREATE TABLE part_config (parent_table text, control text, partition_interval text, premake int, retention text, retention_schema text, retention_keep_table boolean);
    CREATE TABLE events (k date) PARTITION BY RANGE (k);
    CREATE TABLE month PARTITION OF events FOR VALUES FROM ('2026-01-01') TO ('2026-02-01') PARTITION BY RANGE (k);
    CREATE TABLE first PARTITION OF month FOR VALUES FROM ('2026-01-01') TO ('2026-01-02');
    INSERT INTO part_config VALUES ('public.events', 'k', '1 mon', 1, '8640000', NULL, false), ('public.month', 'k', '1 day', 1, '7 days', 'old', false)`);
  expect((await imported(db))[0].policy).toEqual({
    keep: "2400 hours",
    action: "detach",
    archive: { schema: "old" },
  });
});

test("a partition with no upper bound is named by import and by check, and one from 1970 misleads neither", async () => {
  const db = await partitioned(
    "bigint",
    "current_date - 5",
    "1 day",
    "extract(epoch FROM t)::bigint * 1000",
    BY_DAY,
  );
  await db.query(`CREATE TABLE rest PARTITION OF events FOR VALUES FROM (${Date.parse(day(-4))}) TO (MAXVALUE);
    CREATE TABLE unset PARTITION OF events FOR VALUES FROM (0) TO (86400000); CREATE TABLE empty (k int) PARTITION BY LIST (k)`);
  const [empty, { args, notes }] = await imported(db);
  expect([empty.args, args.partitionBy.encoding, notes.join()]).toEqual([
    undefined,
    "epoch-milliseconds",
    expect.stringMatching(/rest takes all later rows/),
  ]);
  await tableResource(db).up(args);
  expect(await db.column("SELECT problem FROM pgpartition.check()")).toEqual(["layout-mismatch"]);
});
