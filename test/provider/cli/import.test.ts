import { expect, test } from "vitest";
import { cli } from "../../support/cli";
import { startDebianServer } from "../../support/debian-server";
import { createProject } from "../../support/program";
import { tableResource } from "../../support/resources";
import { day } from "../../support/tables";
import { createDatabase } from "../../support/test-database";

const imported = async (db) => JSON.parse((await cli(db, "import", "--json")).stdout).tables;
const partitions = (db) =>
  db.column(
    "SELECT concat_ws(' ', oid::regclass, xmin, relfilenode, pg_get_expr(relpartbound, oid)) FROM pg_class WHERE relispartition ORDER BY oid",
  );

async function applyProgram(db) {
  const project = await createProject(db.url);
  project
    .write("Pulumi.yaml", "name: app\nruntime: nodejs\n")
    .write("package.json", '{ "name": "app" }')
    .write("index.ts", (await cli(db, "import")).stdout);
  return project;
}

test("the program for a pg_partman set applies without touching a partition, once it is handed over", async (context) => {
  const db = await createDatabase(
    (await startDebianServer(context, "pg_partman", { timezone: "Europe/Berlin" })).url,
  );
  await db.asSuperuser(`CREATE SCHEMA partman AUTHORIZATION ${db.owner.name}; CREATE EXTENSION pg_partman SCHEMA partman;
                        GRANT ALL ON ALL TABLES IN SCHEMA partman TO ${db.owner.name}`);
  await db.query(`
    SET timezone = 'Europe/Berlin';
    CREATE TABLE events (created_at timestamptz NOT NULL) PARTITION BY RANGE (created_at);
    CREATE TABLE ids (id bigint NOT NULL) PARTITION BY RANGE (id);
    CREATE TABLE legacy (created_at timestamptz NOT NULL);
    SELECT partman.create_parent('public.events', 'created_at', 'native', 'daily', p_premake => 3);
    SELECT partman.create_parent('public.ids', 'id', 'native', '1000');
    SELECT partman.create_parent('public.legacy', 'created_at', 'partman', 'monthly', p_premake => 1);
    UPDATE partman.part_config SET retention = '30 days', retention_keep_table = false WHERE parent_table = 'public.events';
    INSERT INTO legacy VALUES (now())`);
  const tables = await imported(db);
  expect(tables[0]).toMatchObject({
    args: {
      partitionBy: { interval: "1 day", premake: 3, timeZone: "Europe/Berlin" },
      partitionName: "{parent}_p{yyyy}_{mm}_{dd}",
    },
    policy: { keep: "30 days", action: "drop" },
  });
  const project = await applyProgram(db);
  expect((await project.attempt("preview")).output).toMatch(
    /pg_partman manages public.\w+ too. To hand it over, run: DELETE FROM partman.part_config/,
  );
  for (const { notes } of tables) await db.query(notes.at(-1));
  const before = await partitions(db);
  await project.up();
  expect((await partitions(db)).filter((line) => !line.startsWith("legacy"))).toEqual(before);
  expect(
    await db.value("INSERT INTO legacy VALUES (now()) RETURNING tableoid::regclass::text"),
  ).toMatch(/^legacy_p\d{4}_\d\d$/);
});

test("every layout is read from the partitions, and awkward names stay text in the program", async () => {
  const db = await createDatabase();
  const name = `"a"" */ \${x} \\\n::b"`;
  await db.query(`
    CREATE SCHEMA "1 s"; CREATE TABLE "1 s".${name} (tenant text, id int, at date) PARTITION BY LIST (tenant);
    CREATE TABLE "__proto__ x" PARTITION OF "1 s".${name} FOR VALUES IN ('it''s', NULL) PARTITION BY HASH (id);
    CREATE TABLE h PARTITION OF "__proto__ x" FOR VALUES WITH (MODULUS 1, REMAINDER 0);
    CREATE TABLE words (word text) PARTITION BY RANGE (word); CREATE TABLE words_a PARTITION OF words FOR VALUES FROM (MINVALUE) TO ('m');
    CREATE TABLE odd (id int) PARTITION BY RANGE ((id + 1))`);
  const before = await partitions(db);
  await (await applyProgram(db)).up();
  expect([await partitions(db), await db.count("pgpartition.tables")]).toEqual([before, 2]);
});

test.each([
  [
    "pg_partman 5",
    `CREATE TABLE part_config (parent_table text, control text, partition_interval text, premake int, retention text, retention_keep_table bool, automatic_maintenance text, epoch text, time_encoder text);
                    INSERT INTO part_config VALUES ('public.events', 'stamp', '12:00:00', 7, '2 mons', true, 'on', 'none', NULL)`,
    { interval: "12 hours", premake: 7 },
    { keep: "2 months", action: "detach" },
  ],
  [
    "partmgr",
    `CREATE TABLE part_pattern (id text, part_type text, next_part interval); INSERT INTO part_pattern VALUES ('W', 'week', '14 days');
               CREATE TABLE part_table (schemaname text, tablename text, keycolumn text, pattern text, actif bool, cleanable bool, retention_period interval);
               INSERT INTO part_table VALUES ('public', 'events', 'stamp', 'W', true, true, '1 year')`,
    { interval: "7 days", premake: "14 days" },
    { keep: "1 year" },
  ],
  [
    "PMTS",
    "CREATE TABLE pmts_tables (tbl_name text, partition_size int, retention_period int); INSERT INTO pmts_tables VALUES ('events', 86400, 864000)",
    { interval: "1 day" },
    { keep: "10 days" },
  ],
])(
  "the settings of %s are read, and it has to hand the table over",
  async (_, settings, partitionBy, policy) => {
    const db = await createDatabase();
    await db.query(`CREATE TABLE events (stamp timestamptz) PARTITION BY RANGE (stamp);
                  CREATE TABLE one PARTITION OF events FOR VALUES FROM ('${day(0)}') TO ('${day(1)}'); ${settings}`);
    const [found] = await imported(db);
    expect(found).toMatchObject({ args: { partitionBy }, policy });
    await db.query(/run: (.*)/.exec(await tableResource(db).refusal(found.args))[1]);
    expect(await tableResource(db).refusal(found.args)).toBe("");
  },
);
