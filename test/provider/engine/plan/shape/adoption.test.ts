import { expect, test } from "vitest";
import { keepAt, PASSES, RUNNERS, tableResource } from "../../../../support/resources";
import { daily, day, inDays, partitionOf } from "../../../../support/tables";
import { createDatabase } from "../../../../support/test-database";

const DAYS = [-1, 0];

/** A table that someone else has partitioned. `each` is SQL for every partition, called `$p`. */
async function theirs(each: (role: string) => string, first: typeof each = () => "") {
  const db = await createDatabase();
  const reader = await db.createRole();
  await db.query(`CREATE TABLE users (id int PRIMARY KEY); INSERT INTO users VALUES (1), (2);
    CREATE TABLE events (id int NOT NULL, created_at timestamptz NOT NULL DEFAULT now(), note text) PARTITION BY RANGE (created_at); ${first(reader.name)}`);
  for (const at of DAYS)
    await db.query(
      `CREATE TABLE $p PARTITION OF events FOR VALUES FROM ('${day(at)}') TO ('${day(at + 1)}'); ${each(reader.name)}`.replaceAll(
        "$p",
        partitionOf(at),
      ),
    );
  await db.query("INSERT INTO events (id, note) VALUES (1, 'shared'), (2, 'secret')");
  const client = await db.connect(reader.url);
  const reads = (table) =>
    client.query(`SELECT FROM ${table}`).then(
      ({ rowCount }) => rowCount,
      () => "denied",
    );
  return { db, reader, reads, table: tableResource(db) };
}

const args = (partitionTemplate?) => ({
  partitionBy: daily(),
  partitionTemplate,
  lockTimeout: "2 seconds",
});

test.each(PASSES)(
  "under %s, what was put on a partition stays, and what we gave follows the table",
  async (_, pass) => {
    const { db, reader, reads, table } = await theirs(
      (
        role,
      ) => `GRANT SELECT ON $p TO ${role}; ALTER TABLE $p ENABLE ROW LEVEL SECURITY, REPLICA IDENTITY FULL, ALTER note SET STATISTICS 7;
      CREATE POLICY open ON $p USING (note = 'shared')`,
      (role) => `GRANT SELECT, INSERT ON events TO ${role}`,
    );
    await table.up(args());
    await db.query(`GRANT SELECT (note) ON ${partitionOf(2)} TO ${reader.name}`);
    expect([await reads(partitionOf(0)), await reads(partitionOf(1))]).toEqual([1, 0]);

    await db.query(`REVOKE ALL ON events FROM ${reader.name}`);
    await pass(db);
    expect([
      await reads(partitionOf(0)),
      await reads(partitionOf(1)),
      await reads(partitionOf(2)),
      await table.changes(),
    ]).toEqual([1, "denied", 0, false]);
    expect(
      await db.query(`SELECT relreplident, attstattarget, has_table_privilege('${reader.name}', oid, 'INSERT') AS inserts
    FROM pg_class JOIN pg_attribute ON (attrelid, attname) = (oid, 'note') WHERE relname = '${partitionOf(0)}'`),
    ).toEqual([{ relreplident: "f", attstattarget: 7, inserts: false }]);
  },
);

test("the table's row security neither shuts out a role with a partition of its own, nor is got round by the table's grants", async () => {
  const { db, reads, table } = await theirs((role) => `GRANT SELECT ON $p TO ${role}`);
  const other = await db.createRole();
  await db.query(
    `GRANT SELECT ON events TO ${other.name}; ALTER TABLE events ENABLE ROW LEVEL SECURITY; CREATE POLICY open ON events USING (note = 'shared')`,
  );
  expect((await table.preview(args())).warnings.join()).toMatch(
    /row security of public.events does not apply .* in 2 partitions/,
  );
  await table.up(args());
  expect([
    await reads(partitionOf(0)),
    await db.value(`SELECT has_table_privilege('${other.name}', '${partitionOf(0)}', 'SELECT')`),
  ]).toEqual([2, false]);
});

test("the role that owned a partition can still use it", async () => {
  const { db, reader, reads, table } = await theirs(() => "");
  await db.asSuperuser(
    `GRANT ${reader.name} TO ${db.owner.name}; ALTER TABLE ${partitionOf(0)} OWNER TO ${reader.name}`,
  );
  await table.up(args());
  expect([await reads(partitionOf(0)), await reads(partitionOf(1)), await table.changes()]).toEqual(
    [2, "denied", false],
  );
});

const OWN = `ALTER TABLE $p ADD PRIMARY KEY (id), ADD FOREIGN KEY (id) REFERENCES users, ADD CHECK (note <> ''), REPLICA IDENTITY FULL, SET (fillfactor = 80);
  CREATE INDEX ON $p (lower(note) DESC) WHERE note <> 'x'`;
const TEMPLATE = {
  primaryKey: ["id"],
  replicaIdentity: "full",
  storage: { fillfactor: 80 },
  indexes: [{ name: "folded", columns: ["lower(note) desc"], where: "note <> 'x'" }],
  checks: [{ name: "said", expression: "note <> ''" }],
  foreignKeys: [
    { name: "known", columns: ["id"], references: { table: "users", columns: ["id"] } },
  ],
};
const objectsOf = (db, name) =>
  db.column(`
  SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid = '${name}'::regclass AND contype <> 'n'
  UNION ALL SELECT substring(pg_get_indexdef(indexrelid) FROM 'USING.*') FROM pg_index WHERE indrelid = '${name}'::regclass
  UNION ALL SELECT concat(relreplident, reloptions, relpersistence) FROM pg_class WHERE relname = '${name}' ORDER BY 1`);

test("a preview names what every partition has, until the template declares it", async () => {
  const { table } = await theirs(() => OWN);
  const [warning] = (await table.preview(args())).warnings.filter((each) =>
    each.includes("will lack"),
  );
  expect(warning).toMatch(
    /check .*foreign key .*index .*primary key .*replica identity full.*fillfactor=80/,
  );
  expect((await table.preview(args(TEMPLATE))).warnings.join()).not.toMatch(/will lack/);
});

test.each(RUNNERS)(
  "the template gives each partition what it lacks and nothing twice, also under %s",
  async (_, run) => {
    const { db, table } = await theirs(() => OWN);
    const wanted = await objectsOf(db, partitionOf(0));
    await db.query(
      `CREATE TABLE bare PARTITION OF events FOR VALUES FROM ('${day(-2)}') TO ('${day(-1)}')`,
    );
    await table.up(args(TEMPLATE));
    await db.query(
      `CREATE PUBLICATION makes_it_a_rewrite FOR TABLE events WITH (publish_via_partition_root); INSERT INTO events VALUES (1, '${day(-9)}')`,
    );
    await run(db, inDays(1));
    for (const name of ["bare", "events_default", ...[-9, 0, 2, 3].map((at) => partitionOf(at))])
      expect([name, await objectsOf(db, name)]).toEqual([name, wanted]);

    await table.up(args({ primaryKey: ["id"], storage: TEMPLATE.storage }));
    expect([
      await objectsOf(db, partitionOf(0)),
      (await objectsOf(db, "bare")).length,
      await table.changes(),
    ]).toEqual([wanted, 3, false]);
  },
);

test("unlogged is for new partitions, and what onCreate grants stays", async () => {
  const { db, reader, reads, table } = await theirs(() => "");
  await table.up(
    args({ unlogged: true, onCreate: `GRANT SELECT ON {partition} TO ${reader.name}` }),
  );
  await keepAt(db, inDays(1));
  expect([
    await db.column(
      "SELECT relname FROM pg_class WHERE relpersistence = 'u' AND relname ~ '^events_p' ORDER BY 1",
    ),
    await reads(partitionOf(1)),
    await reads(partitionOf(3)),
  ]).toEqual([[1, 2, 3].map((at) => partitionOf(at)), 0, 0]);
});

test.each(PASSES)(
  "under %s, a partition's own policy is not opened to the table's readers, and its owner is not shut out",
  async (_, pass) => {
    const { db, reader, reads, table } = await theirs(
      () => "",
      () =>
        "ALTER TABLE events ENABLE ROW LEVEL SECURITY; CREATE POLICY open ON events USING (note = 'shared')",
    );
    await table.up(args());
    const maker = await db.createRole();
    await db.query(
      `CREATE POLICY audit ON ${partitionOf(0)} USING (true); GRANT SELECT ON events TO ${reader.name}`,
    );
    await db.asSuperuser(
      `GRANT ${maker.name} TO ${db.owner.name}; ALTER TABLE ${partitionOf(1)} OWNER TO ${maker.name}`,
    );
    await pass(db);
    expect([
      await reads("events"),
      await reads(partitionOf(0)),
      await reads(partitionOf(-1)),
      await db.value(`SELECT has_table_privilege('${maker.name}', '${partitionOf(1)}', 'INSERT')`),
    ]).toEqual([1, "denied", 0, true]);
  },
);

test("a grant of ours that is taken from a partition is drift, and one that is added is not", async () => {
  const { db, reader, reads, table } = await theirs(
    () => "",
    (role) => `GRANT SELECT ON events TO ${role}`,
  );
  await table.up(args());
  await db.query(
    `REVOKE SELECT ON ${partitionOf(0)} FROM ${reader.name}; GRANT SELECT ON ${partitionOf(1)} TO PUBLIC`,
  );
  expect((await table.refresh()).foundDrift).toBe("give 1 partition the table's grants");
  await table.up();
  expect([await reads(partitionOf(0)), await table.changes()]).toEqual([2, false]);
});

test.each(["REPLICA IDENTITY FULL", "ADD PRIMARY KEY (id)"])(
  "a published table whose partitions each have %s is adopted only if new ones get an identity",
  async (clause) => {
    const { db } = await theirs(() => `ALTER TABLE $p ${clause}`);
    await db.query("CREATE PUBLICATION feed FOR TABLE events");
    const table = tableResource(db);
    expect(await table.refusal({ partitionBy: daily() })).toMatch(/would have no replica identity/);
    await table.up({ partitionBy: daily(), partitionTemplate: { replicaIdentity: "full" } });
    await db.query("UPDATE events SET note = 'sent'");
    expect(await db.column("SELECT DISTINCT note FROM events")).toEqual(["sent"]);
  },
);
