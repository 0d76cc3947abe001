import { expect, test } from "vitest";
import { status } from "../../../../../../provider/engine";
import { remnants } from "../../../../../support/observers";
import { maintainNow, policyResource, tableResource } from "../../../../../support/resources";
import { installStepGate } from "../../../../../support/step-gate";
import {
  daily,
  day,
  events,
  fillDays,
  fingerprint,
  ids,
  partitionOf,
  until,
} from "../../../../../support/tables";
import { createDatabase } from "../../../../../support/test-database";

const QUICK = { undoWindow: "0 seconds", lockTimeout: "2 seconds" };
const attach = (rest = {}, layout = {}) => ({
  partitionBy: daily(layout),
  convert: { method: "attach" },
  ...QUICK,
  ...rest,
});

async function plain(from: number, perDay = 2) {
  const db = await createDatabase();
  await db.query(
    "CREATE TABLE events (id bigserial, created_at timestamptz NOT NULL DEFAULT now(), note text, PRIMARY KEY (id, created_at))",
  );
  await fillDays(db, from, 0, perDay);
  return { db, table: tableResource(db), rows: await fingerprint(db) };
}

const days = (from: number, to: number) =>
  Array.from({ length: to - from + 1 }, (_, at) => partitionOf(from + at));

test("a history with more days than one swap can take is split in stages, and an outlier brings no others", async () => {
  // More than any budget allows, so that the stages do not depend on the machine's speed.
  const { db, table } = await plain(-219);
  await fillDays(db, -9000, -9000);
  const rows = await fingerprint(db);
  await table.up(attach({ reshapeHistory: true, lockTimeout: "10 seconds" }));
  const partitions = await db.partitions("events");
  expect(partitions).toEqual(expect.arrayContaining([partitionOf(-9000), ...days(-219, 2)]));
  expect(
    await db.count("pgpartition.journal_step WHERE summary ~ '^split .* 110 partitions'"),
  ).toBe(2);
  expect([
    partitions.length < 300,
    await fingerprint(db),
    await remnants(db),
    await table.changes(),
  ]).toEqual([true, rows, [], false]);
});

test("the preview gives the copy and the rows that then expire, and those are held", async () => {
  const { db, table, rows } = await plain(-9);
  await table.up(attach());
  const policy = await policyResource(db).up({ keep: "3 days" });
  const { plan } = await table.preview(attach({ reshapeHistory: true }));
  expect(plan).toMatch(
    /split 1 partition of the history[^]*12 rows[^]*detached now[^]*extra disk[^]*longest pause/,
  );

  await table.up(attach({ reshapeHistory: true }));
  await maintainNow(db);
  expect(await db.count("events")).toBe(8);
  await policy.destroy();
  expect(await fingerprint(db)).toBe(rows);
});

test("each part has what the history had for itself, and the level below that the layout declares", async () => {
  const { db, table, rows } = await plain(-2);
  const layout = { subpartitionBy: { type: "hash", columns: ["id"], modulus: 2 } };
  await table.up(attach({}, layout));
  await db.query(
    "CREATE INDEX ON events_history (note); ALTER TABLE events_history SET (fillfactor = 70), ADD CHECK (note <> '')",
  );
  await table.up(attach({ reshapeHistory: true }, layout));
  const leaf = `${partitionOf(-2)}_h1`;
  expect(
    await db.column(`SELECT indexrelid::regclass::text FROM pg_index WHERE indrelid = '${leaf}'::regclass
      UNION ALL SELECT unnest(reloptions) FROM pg_class WHERE relname = '${leaf}'
      UNION ALL SELECT conname FROM pg_constraint WHERE conrelid = '${leaf}'::regclass AND contype = 'c' ORDER BY 1`),
  ).toEqual(["events_history_note_check", `${leaf}_note_idx`, `${leaf}_pkey`, "fillfactor=70"]);
  expect([await fingerprint(db), await remnants(db), await table.changes()]).toEqual([
    rows,
    [],
    false,
  ]);
});

test("integer ranges are recut after a change of interval, also where old and new bounds do not meet", async () => {
  const db = await createDatabase();
  const table = await tableResource(db).up({ ...ids({ interval: 300, premake: 5 }), ...QUICK });
  await db.query("INSERT INTO ids SELECT generate_series(0, 1499)");
  await table.up({ ...ids({ interval: 500, premake: 1 }), ...QUICK, reshapeHistory: true });
  expect(
    await db.column(
      "SELECT concat_ws(' ', tableoid::regclass, count(*)) FROM ids GROUP BY tableoid ORDER BY min(id)",
    ),
  ).toEqual(["ids_p0 500", "ids_p500 500", "ids_p1000 500"]);
  expect(await table.changes()).toBe(false);
});

test("a tier's interval wins, and neither undoes the other", async () => {
  const db = await createDatabase();
  const table = await tableResource(db).up(
    events({ start: day(-70) }, { ...QUICK, reshapeHistory: true }),
  );
  await fillDays(db, -70, 0, 1);
  const policy = await policyResource(db).up({ tiers: [{ after: "5 days", interval: "monthly" }] });
  const merged = await db.partitions("events");
  await maintainNow(db);
  expect([
    merged.length < 45,
    await db.partitions("events"),
    await table.changes(),
    await policy.changes(),
  ]).toEqual([true, merged, false, false]);
  await policy.destroy();
  await maintainNow(db);
  expect([await db.partitions("events"), await db.count("events")]).toEqual([
    ["events_default", ...days(-70, 2)],
    71,
  ]);
});

test("a throttled split shows in status, and is cancelled when reshapeHistory goes", async () => {
  const { db, table, rows } = await plain(-3, 5000);
  await table.up(attach());
  const gate = await installStepGate(db);
  const run = table.up(attach({ reshapeHistory: true, rewrite: { rowsPerSecond: 2000 } }));
  const progress = async () => (await status({ connection: db.url })).tables[0].rewrites?.[0];
  await until(async () => (await progress())?.rows > 0);
  expect(await progress()).toMatchObject({
    goal: expect.stringMatching(/^split public.events_history into/),
    description: expect.stringMatching(/^copied [\d,]+ rows \(\d\d?%\)/),
  });
  await gate.cutConnections(run);

  await table.up(attach());
  expect([await db.count("events_history"), await fingerprint(db), await remnants(db)]).toEqual([
    20_000,
    rows,
    [],
  ]);
});

test("what cannot be replaced is refused at preview", async () => {
  const { db, table } = await plain(-3);
  await table.up(attach());
  await db.query("CREATE VIEW old AS TABLE events_history");
  expect(await table.refusal(attach({ reshapeHistory: true }))).toMatch(
    /view public.old depends on public.events_history. Point it at public.events/,
  );
  expect(
    await table.refusal(attach({ reshapeHistory: true }, { targetSize: { size: "1 GB" } })),
  ).toMatch(/targetSize/);
});

test("however much one swap has time for, a long stretch with no rows gets no partitions", async () => {
  const { db, table } = await plain(-1);
  for (const outlier of [-150, -400]) await fillDays(db, outlier, outlier);
  await table.up(attach({ reshapeHistory: true }));
  expect([
    (await db.partitions("events")).sort(),
    await db.count("events_default"),
    await table.changes(),
  ]).toEqual([["events_default", partitionOf(-400), partitionOf(-150), ...days(-1, 3)], 0, false]);
});

test("the parts keep the history's tablespace, its column settings and its statistics", async () => {
  const { db, table } = await plain(-2);
  await table.up(attach());
  const tablespace = await db.createTablespace();
  await db.query(`ALTER TABLE events_history SET TABLESPACE ${tablespace}, ALTER note SET NOT NULL, ALTER note SET DEFAULT 'x';
    CREATE STATISTICS related ON id, note FROM events_history`);
  await table.up(attach({ reshapeHistory: true }));
  expect(
    await db.query(`SELECT tablespace, is_nullable, column_default, statistics_name
    FROM pg_tables JOIN information_schema.columns ON (table_name, column_name) = (tablename, 'note'),
      LATERAL (SELECT stxname FROM pg_statistic_ext WHERE stxrelid = '${partitionOf(-2)}'::regclass) own (statistics_name)
    WHERE tablename = '${partitionOf(-2)}'`),
  ).toEqual([
    {
      tablespace,
      is_nullable: "NO",
      column_default: "'x'::text",
      statistics_name: expect.stringContaining(partitionOf(-2)),
    },
  ]);
});

test("what one leaf of a partition has for itself goes to the same leaf of each part, and to no other", async () => {
  const db = await createDatabase();
  const layout = (interval) => ({
    interval,
    start: day(-4),
    subpartitionBy: { type: "list", column: "note", partitions: { a: ["a"], b: ["b"] } },
  });
  const table = await tableResource(db).up(
    events(layout("2 days"), { ...QUICK, primaryKey: undefined }),
  );
  for (const leaf of await db.column(
    "SELECT relname FROM pg_class WHERE relname ~ '^events_.*_a$'",
  ))
    await db.query(`CREATE UNIQUE INDEX ON ${leaf} (id); ALTER TABLE ${leaf} ADD CHECK (id > 0)`);
  await table.up(
    events(layout("1 day"), { ...QUICK, primaryKey: undefined, reshapeHistory: true }),
  );
  const insert = (values) =>
    db.query(
      `INSERT INTO events OVERRIDING SYSTEM VALUE SELECT id, '${day(-2)}', note FROM (VALUES ${values}) given (id, note)`,
    );
  await insert("(-1, 'b'), (-1, 'b')");
  await expect(insert("(-1, 'a')")).rejects.toThrow(new RegExp(`${partitionOf(-2)}_a.*check`));
  await expect(insert("(1, 'a'), (1, 'a')")).rejects.toThrow(/duplicate key/);
});

test("a split is refused at preview if forced row security hides the rows", async () => {
  const { db, table } = await plain(-2);
  await table.up(attach());
  await db.query("ALTER TABLE events ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY");
  expect(await table.refusal(attach({ reshapeHistory: true }))).toMatch(/BYPASSRLS/);
});
