import { expect, test } from "vitest";
import { maintain } from "../../../../../provider/engine";
import { describeSchema } from "../../../../support/describe-schema";
import { behindPgBouncer } from "../../../../support/pgbouncer";
import { keepAt, policyResource, tableResource } from "../../../../support/resources";
import { installStepGate } from "../../../../support/step-gate";
import {
  daily,
  day,
  EVENT_COLUMNS,
  events,
  fillDays,
  inDays,
  partitionOf,
} from "../../../../support/tables";
import { createDatabase } from "../../../../support/test-database";

const shaped = (rest = {}) =>
  events({ start: day(-1), premake: 0 }, { lockTimeout: "3 seconds", ...rest });
const [ID, CREATED, NOTE] = EVENT_COLUMNS;
const columns = (...more) => ({ columns: [ID, CREATED, ...more] });
const BY_NOTE = { indexes: [{ name: "by_note", columns: ["note"] }] };
const OF_USER = {
  foreignKeys: [
    { name: "of_user", columns: ["id"], references: { table: "users", columns: ["id"] } },
  ],
};

async function loaded(rest = {}) {
  const db = await createDatabase();
  await db.query(
    "CREATE TABLE users (id bigint PRIMARY KEY); INSERT INTO users SELECT generate_series(1, 99)",
  );
  const table = await tableResource(db).up(shaped(rest));
  await fillDays(db, -1, 0);
  return { db, table };
}

test.each([
  [columns(), /Column "note".*add "note" to allowDataLoss/],
  [
    columns({ ...NOTE, type: "varchar(3)" }),
    /from text to varchar\(3\) would rewrite the table.*convert/,
  ],
  [columns({ ...NOTE, type: "jsonb" }), /would rewrite/],
  [
    columns(NOTE, { name: "x", type: "uuid", default: "gen_random_uuid()" }),
    /would rewrite the table. Add it without the default/,
  ],
  [columns(NOTE, { name: "x", type: "int", generated: "length(note)" }), /would rewrite/],
  [columns(NOTE, { name: "x", type: "int", notNull: true }), /existing rows would have no value/],
  [{ columns: [ID, { ...CREATED, type: "timestamptz(6)" }, NOTE] }, /convert/],
  [
    {
      ...columns(NOTE, { name: "x", type: "int" }),
      partitionBy: daily({ premake: 0 }),
      lockTimeout: "1 ms",
    },
    undefined,
  ],
])(
  "a change that would lose data or stall the table is refused at preview (%#)",
  async (change, message) => {
    const { db, table } = await loaded();
    if (!message) await table.up(events({ premake: 60 }));
    expect(await table.refusal(shaped(change))).toMatch(
      message ?? /would hold up queries for about \d+ ms.*Set lockTimeout to/,
    );
    expect(await db.count("events")).toBe(20);
  },
);

test("a column that a view uses is not dropped", async () => {
  const { db, table } = await loaded();
  await db.query("CREATE VIEW notes AS SELECT note FROM events");
  expect(await table.refusal(shaped({ ...columns(), allowDataLoss: ["note"] }))).toMatch(
    /view public.notes depends on it/,
  );
});

test.each([
  ["a check", { checks: [{ name: "short", expression: "length(note) < 2" }] }],
  ["NOT NULL", columns({ ...NOTE, notNull: true })],
  ["a foreign key", OF_USER],
  [
    "a unique index",
    { partitionTemplate: { indexes: [{ name: "one", columns: ["(id % 2)"], unique: true }] } },
  ],
])("%s that the rows violate fails, and leaves nothing that rejects writes", async (_, change) => {
  const { db, table } = await loaded();
  await db.query("UPDATE events SET note = NULL WHERE id = 15; DELETE FROM users WHERE id = 15");
  const before = await describeSchema(db);
  await expect(table.up(shaped(change))).rejects.toThrow(/Could not/);
  expect(await describeSchema(db)).toEqual(before);
});

test.each([
  ["an index", BY_NOTE],
  ["a foreign key", OF_USER],
  ["NOT NULL", columns({ ...NOTE, notNull: true })],
])(
  "adding %s, cut off at each step, is finished or taken back by the next run",
  async (_, change) => {
    const [original, finished] = await Promise.all(
      [{}, change].map(async (rest) => describeSchema((await loaded(rest)).db)),
    );
    for (let passes = 1; ; passes += 1) {
      const { db, table } = await loaded();
      const gate = await installStepGate(db);
      await gate.closeAfter(passes);
      const run = table.up(shaped(change)).catch(() => undefined);
      if (!(await gate.reached(run))) return expect(passes).toBeGreaterThan(2);
      await gate.cutConnections(run);
      await gate.open();
      await table.up(shaped(passes % 2 ? change : {}));
      expect(await describeSchema(db)).toEqual(passes % 2 ? finished : original);
    }
  },
);

test("an index build resumes after an invalid one", async () => {
  const { db, table } = await loaded();
  const unique = shaped({
    indexes: [{ name: "once", columns: ["note", "created_at"], unique: true }],
  });
  const sql = /CREATE UNIQUE INDEX CONCURRENTLY (\S+) ON (\S*_p\d+) .*/.exec(
    (await table.preview(unique)).plan,
  );
  await db.query(`INSERT INTO events (created_at, note) SELECT created_at, note FROM ${sql[2]}`);
  await expect(db.query(sql[0])).rejects.toThrow(/could not create unique index/);
  await db.query("DELETE FROM events WHERE id > 20");
  await table.up(unique);
  expect(await db.count("pg_index WHERE NOT indisvalid")).toBe(0);
  expect(await table.changes()).toBe(false);
});

test("behind a pooler, an index build asks for a direct connection", async (context) => {
  const { db, table } = await loaded();
  const connection = await behindPgBouncer(context, db);
  expect(await table.refusal(shaped({ ...BY_NOTE, connection }))).toMatch(
    /needs a direct connection/,
  );
});

test.each([
  ["DROP INDEX by_note", "add the index by_note"],
  ["CREATE INDEX hotfix ON events (id)", "drop the index hotfix"],
  ["ALTER TABLE events DROP CONSTRAINT of_user", "add the foreign key of_user"],
  ["ALTER TABLE events ALTER created_at DROP DEFAULT", "change the default of created_at"],
  ["ALTER TABLE events ALTER note SET NOT NULL", "allow NULL in note"],
  ["ALTER TABLE events ALTER id DROP IDENTITY", "give id an identity"],
  ["ALTER TABLE events DROP note", "add the column note; add the index by_note"],
])("refresh says what `%s` changed, and up repairs it", async (sql, words) => {
  const { db, table } = await loaded({ ...BY_NOTE, ...OF_USER });
  const before = await describeSchema(db);
  await db.query(sql);
  expect((await table.refresh()).foundDrift).toBe(words);
  await table.up();
  expect(await describeSchema(db)).toEqual(before);
  expect(await db.value("INSERT INTO events DEFAULT VALUES RETURNING id")).toBe("21");
});

test("adoption compares by meaning, and leaves alone what is not declared", async () => {
  const db = await createDatabase();
  await db.query(`
    CREATE TABLE events (created_at timestamp(3) with time zone DEFAULT now(), kind varchar(5) DEFAULT 'a', extra int,
      CONSTRAINT known CHECK (kind IN ('a', 'b')), UNIQUE (created_at, extra)) PARTITION BY RANGE (created_at);
    CREATE INDEX by_kind ON events (lower(kind) COLLATE "C" DESC NULLS FIRST, kind text_ops) WHERE kind <> 'b';
    CREATE INDEX mine ON events (extra)`);
  const args = {
    columns: [
      { name: "kind", type: "CHARACTER VARYING (5)", default: "('a')" },
      { name: "created_at", type: "timestamptz(3)", default: "NOW()" },
    ],
    checks: [{ name: "known", expression: "kind in ('a','b')" }],
    indexes: [
      {
        name: "by_kind",
        columns: ['LOWER(kind) collate "C" desc', "kind text_ops"],
        where: "kind != 'b'",
      },
    ],
    partitionBy: daily(),
  };
  const table = tableResource(db);
  const { plan, warnings } = await table.preview(args);
  expect(plan).toMatch(/^public.events: adopt public.events as it is; create 3 partitions/);
  expect(warnings.join()).toMatch(
    /left as it is: column extra, index mine, constraint events_created_at_extra_key/,
  );
  await table.up(args);
  expect([await table.changes(), await db.exists("mine")]).toEqual([false, true]);
});

test("partitions that wait in the undo window follow a rename and a drop, and come back", async () => {
  const { db, table } = await loaded(columns(NOTE, { name: "old", type: "int" }));
  const policy = await policyResource(db).up({ keep: "1 second" });
  await table.up(
    shaped({
      ...columns({ name: "text", type: "varchar", renamedFrom: "note" }),
      allowDataLoss: ["old"],
    }),
  );
  await policy.destroy();
  expect(await db.count("events WHERE text IS NOT NULL")).toBe(20);
});

test("without columns, no migration is drift, and maintenance goes on after the key is renamed", async () => {
  const { db, table } = await loaded();
  await table.up({ partitionBy: daily() });
  await db.query(`ALTER TABLE events ADD x int, DROP note; CREATE INDEX ON events (x); GRANT SELECT ON events TO PUBLIC;
                  ALTER TABLE events RENAME created_at TO at`);
  expect((await table.refresh()).foundDrift).toBeUndefined();
  await db.query(`DROP TABLE ${partitionOf(2)}`);
  expect((await maintain({ connection: db.url })).ok).toBe(true);
  expect(await db.exists(partitionOf(2))).toBe(true);
});

test("a type change is allowed exactly when PostgreSQL would not rewrite the table", async () => {
  const db = await createDatabase();
  await db.query("CREATE DOMAIN positive AS int CHECK (VALUE > 0)");
  const pairs = `varchar(5)>varchar(6) varchar(6)>varchar(5) varchar(5)>text text>varchar varchar>varchar(9) int>bigint
    numeric(5,2)>numeric(6,2) numeric(5,2)>numeric(6,3) numeric(5,2)>numeric numeric>numeric(5,2) char(2)>char(3) cidr>inet
    time(0)>time time>time(0) timestamptz(1)>timestamptz(3) positive>int int>positive varchar(5)[]>varchar(6)[]`;
  for (const [at, pair] of pairs.split(/\s+/).entries()) {
    const args = (type) => ({
      name: `t${at}`,
      columns: [CREATED, { name: "x", type }],
      partitionBy: daily({ premake: 0 }),
    });
    const [from, to] = pair.split(">");
    const refused = (await (await tableResource(db).up(args(from))).refusal(args(to))) !== "";
    const file = `SELECT pg_relation_filenode('t${at}_default')`;
    const rewritten =
      (await db.value(file)) !== (await db.value(`ALTER TABLE t${at} ALTER x TYPE ${to}; ${file}`));
    expect([pair, refused]).toEqual([pair, rewritten]);
  }
});

test("an index build resumes below a level that has gained a partition since it was cut off", async () => {
  const db = await createDatabase();
  const partitionBy = {
    type: "list",
    column: "note",
    partitions: { a: ["a"] },
    subpartitionBy: daily(),
  };
  const table = await tableResource(db).up({ columns: EVENT_COLUMNS, partitionBy });
  const indexed = {
    columns: EVENT_COLUMNS,
    partitionBy,
    indexes: [{ name: "by_id", columns: ["id"] }],
  };
  const gate = await installStepGate(db);
  await gate.closeAfter(3);
  const running = table.up(indexed);
  expect(await gate.reached(running)).toBeTruthy();
  await gate.cutConnections(running);
  await gate.open();
  await keepAt(db, inDays(1));
  await table.up(indexed);
  expect([await db.count("pg_index WHERE NOT indisvalid"), await table.changes()]).toEqual([
    0,
    false,
  ]);
});
