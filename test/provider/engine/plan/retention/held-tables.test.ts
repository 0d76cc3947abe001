import { describe, expect, test } from "vitest";
import { check, maintain } from "../../../../../provider/engine";
import { maintainNow, policyResource, RUNNERS, tableResource } from "../../../../support/resources";
import {
  ageRetention,
  daily,
  day,
  events,
  fillDays,
  partitionOf,
  tenants,
} from "../../../../support/tables";
import { createDatabase } from "../../../../support/test-database";

const OLD = partitionOf(-5);
const AT = `'${day(-5)} 12:00Z'`;

/** A table that migrations own, whose oldest day has three rows and is then held by mistake. */
async function heldBy(ddl = "", layout = {}) {
  const db = await createDatabase();
  await db.query(`
    CREATE TABLE owners (id int PRIMARY KEY); INSERT INTO owners VALUES (1), (2), (3);
    CREATE TABLE events (id int, created_at timestamptz, amount numeric(12,2), note text NOT NULL, owner int,
      PRIMARY KEY (id, created_at)) PARTITION BY RANGE (created_at)`);
  const table = await tableResource(db).up({
    partitionBy: daily({ start: day(-5), ...layout }),
    lockTimeout: "3 seconds",
  });
  await db.query(
    `INSERT INTO events SELECT n, ${AT}, n, 'old ' || n, n FROM generate_series(1, 3) n; ${ddl}`,
  );
  const policy = await policyResource(db).up({ keep: "3 days" });
  expect(await db.count("events")).toBe(0);
  const aside = async () =>
    (await check({ connection: db.url })).findings.find(
      ({ problem }) => problem === "rows-set-aside",
    )?.message;
  return { db, table, policy, aside, undo: () => policy.up({ keep: "30 days" }) };
}

const rowsOf = (db, from = "events") =>
  db.column(`SELECT (to_jsonb(t) - 'created_at')::text FROM ${from} t ORDER BY id`);

describe.each([
  ["plain", {}],
  ["divided", { subpartitionBy: { type: "hash", columns: ["id"], modulus: 2 } }],
])("a %s partition that is held", (_, layout) => {
  test.each([
    "ALTER amount TYPE numeric(16,6)",
    "ALTER amount TYPE text",
    `ALTER note TYPE varchar(20) COLLATE "POSIX"`,
    "RENAME note TO message",
    "RENAME id TO number; ALTER TABLE $t RENAME number TO id; ALTER TABLE $t RENAME created_at TO at; ALTER TABLE $t RENAME at TO created_at",
    "RENAME note TO swap; ALTER TABLE $t RENAME amount TO note; ALTER TABLE $t RENAME swap TO amount",
    "RENAME note TO first_note; ALTER TABLE $t ADD note int DEFAULT 7",
    "DROP note",
    "ADD kind text NOT NULL DEFAULT 'then'; ALTER TABLE $t ALTER kind SET DEFAULT 'now'",
    "ADD kind text; ALTER TABLE $t ALTER kind SET DEFAULT 'now'",
    "ADD tags int[] NOT NULL DEFAULT '{1,2}'",
    "ADD twice numeric GENERATED ALWAYS AS (amount * 2) STORED",
    "ALTER note DROP NOT NULL",
    "ALTER amount TYPE numeric(16,6); ALTER TABLE $t ADD twice numeric GENERATED ALWAYS AS (amount * 2) STORED",
  ])("follows %s as its twin in the table does, with late rows too", async (change) => {
    const { db, undo, aside } = await heldBy(
      "CREATE TABLE twin (LIKE events); INSERT INTO twin TABLE events",
      layout,
    );
    const both = (sql) =>
      db.query(["events", "twin"].map((name) => sql.replaceAll("$t", name)).join(";"));
    await both(`ALTER TABLE $t ${change}`);
    const columns = await db.value("SELECT pgpartition.column_list('events')");
    for (const [at, [, run]] of RUNNERS.entries()) {
      const late = {
        id: 10 + at,
        created_at: day(-5),
        amount: "0.004321",
        note: change.includes("DROP NOT") ? null : "12",
        message: "late",
        first_note: "late",
        kind: "late",
        tags: [],
      };
      await both(
        `INSERT INTO $t (${columns}) SELECT ${columns} FROM jsonb_populate_record(NULL::$t, '${JSON.stringify(late)}')`,
      );
      await run(db);
      expect(await db.count("events")).toBe(0);
    }
    await undo();
    expect([await rowsOf(db), await aside()]).toEqual([await rowsOf(db, "twin"), undefined]);
  });

  test("stops no delete, and comes back without the rows whose owner has gone", async () => {
    const { db, undo, aside } = await heldBy(
      "ALTER TABLE events ADD CONSTRAINT owned FOREIGN KEY (owner) REFERENCES owners",
      layout,
    );
    await db.query("DELETE FROM owners WHERE id = 2");
    await undo();
    expect(await db.column("SELECT id FROM events ORDER BY id")).toEqual([1, 3]);
    expect(await db.column("SELECT note FROM events_set_aside")).toEqual(["old 2"]);
    expect(await aside()).toMatch(
      /events_set_aside .* what they refer to in public.owners has been deleted/,
    );
    await expect(db.query("DELETE FROM owners WHERE id = 1")).rejects.toThrow(/owned/);
    await db.query("DROP TABLE events_set_aside");
    expect(await aside()).toBeUndefined();
  });

  test.each([...RUNNERS, ["the undo", () => undefined]])(
    "gives way to a key that was written again, when %s meets it",
    async (_, run) => {
      const { db, undo, aside } = await heldBy("", layout);
      await db.query(
        `INSERT INTO events VALUES (2, ${AT}, 0, 'new') ON CONFLICT (id, created_at) DO UPDATE SET note = 'new'`,
      );
      await run(db);
      await undo();
      expect(await db.column("SELECT note FROM events ORDER BY id")).toEqual([
        "old 1",
        "new",
        "old 3",
      ]);
      expect(await db.column("SELECT note FROM events_set_aside")).toEqual(["old 2"]);
      expect(await aside()).toMatch(/written again/);
    },
  );

  test.each([
    ["ALTER TABLE events ADD CHECK (amount <> 2)", [1, 3], /break the check/],
    [
      `UPDATE ${OLD} SET owner = NULL WHERE id = 2; ALTER TABLE events ALTER owner SET NOT NULL`,
      [1, 3],
      /may no longer be NULL/,
    ],
    [
      `UPDATE ${OLD} SET note = 'too long' WHERE id = 2; ALTER TABLE events ALTER note TYPE varchar(5)`,
      [1, 3],
      /does not fit the type/,
    ],
    [
      `UPDATE ${OLD} SET note = CASE id WHEN 2 THEN note ELSE id::text END; ALTER TABLE events ADD CHECK (note::int > 0)`,
      [1, 3],
      /break the check/,
    ],
    [
      `UPDATE ${OLD} SET note = CASE id WHEN 2 THEN note ELSE id::text END; CREATE INDEX ON events ((note::int))`,
      [1, 3],
      /break the index/,
    ],
    [
      `UPDATE ${OLD} SET note = CASE id WHEN 2 THEN note ELSE id::text END; ALTER TABLE events ADD n int GENERATED ALWAYS AS (note::int) STORED`,
      [1, 3],
      /have no value for n/,
    ],
    [
      `UPDATE ${OLD} SET note = CASE id WHEN 2 THEN note ELSE id::text END; ALTER TABLE events ALTER note TYPE int USING note::int`,
      [1, 3],
      /does not fit the type/,
    ],
    [
      `UPDATE ${OLD} SET amount = 12.34 WHERE id = 2; ALTER TABLE events ALTER amount TYPE bigint USING amount * 100`,
      [1, 2, 3],
      /cast to bigint, which changed its value/,
    ],
    [
      "ALTER TABLE events ADD currency text DEFAULT 'EUR'; ALTER TABLE events ALTER currency SET DEFAULT 'USD', ALTER owner TYPE bigint",
      [1, 2, 3],
      /should have in currency is not known/,
    ],
    [
      "ALTER TABLE events ADD message text, DROP note",
      [1, 2, 3],
      /without note, which it has dropped/,
    ],
    [
      "ALTER TABLE events DROP note; ALTER TABLE events ADD note int",
      [1, 2, 3],
      /which it has dropped/,
    ],
  ])("keeps aside what cannot follow %s", async (migration, back, reason) => {
    const { db, undo, aside } = await heldBy("", layout);
    await db.query(migration);
    await undo();
    expect(await db.column("SELECT id FROM events ORDER BY id")).toEqual(back);
    expect(await db.count("events_set_aside t WHERE t::text ~ 'old 2|too long'")).toBe(1);
    expect(await aside()).toMatch(reason);
  });
});

test("keys clash by their own operator, expression and condition", async () => {
  const { db, undo } = await heldBy(`CREATE SCHEMA x; CREATE EXTENSION citext SCHEMA x;
    ALTER TABLE events ALTER note TYPE x.citext; CREATE UNIQUE INDEX ON events (note, created_at) WHERE owner < 3`);
  await db.query(
    `INSERT INTO events VALUES (11, ${AT}, 0, 'OLD 1', 1), (13, ${AT}, 0, 'OLD 3', 1)`,
  );
  await undo();
  expect(await db.column("SELECT id FROM events ORDER BY id")).toEqual([2, 3, 11, 13]);
});

test("a unique key that came meanwhile keeps the last of the rows that break it", async () => {
  const { db, undo } = await heldBy();
  await db.query("CREATE UNIQUE INDEX ON events (left(note, 3), created_at)");
  await undo();
  expect([await db.column("SELECT id FROM events"), await db.count("events_set_aside")]).toEqual([
    [3],
    2,
  ]);
});

test("it loses the checks and keys that the table has dropped, and keeps its own", async () => {
  const { db, undo } = await heldBy(`
    ALTER TABLE events ADD CONSTRAINT positive CHECK (amount > 0), ADD CONSTRAINT owned FOREIGN KEY (owner) REFERENCES owners;
    CREATE UNIQUE INDEX once ON events (note, created_at);
    ALTER TABLE ${OLD} ADD CONSTRAINT mine CHECK (id < 100), ADD CONSTRAINT my_key FOREIGN KEY (id) REFERENCES owners ON DELETE CASCADE`);
  await db.query(`ALTER TABLE events DROP CONSTRAINT positive, DROP CONSTRAINT owned; DROP INDEX once;
    ALTER TABLE owners RENAME TO people; INSERT INTO people VALUES (4); INSERT INTO events VALUES (4, ${AT}, -1, 'old 1', 9)`);
  await undo();
  expect(await db.count("events")).toBe(4);
  expect(
    await db.column(
      `SELECT conname || ' ' || pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid = '${OLD}'::regclass AND contype IN ('c', 'f') ORDER BY 1`,
    ),
  ).toEqual([
    "mine CHECK ((id < 100))",
    "my_key FOREIGN KEY (id) REFERENCES people(id) ON DELETE CASCADE",
  ]);
});

test("ON DELETE SET NULL reaches its rows when they come back", async () => {
  const { db, undo } = await heldBy(
    "ALTER TABLE events ADD FOREIGN KEY (owner) REFERENCES owners ON DELETE SET NULL",
  );
  await db.query("DELETE FROM owners WHERE id = 2");
  await undo();
  expect(await db.column("SELECT owner FROM events ORDER BY id")).toEqual([1, null, 3]);
});

test("it does not stop a migration from dropping a serial column", async () => {
  const { db, undo } = await heldBy("ALTER TABLE events ADD serial bigserial");
  await db.query("ALTER TABLE events DROP serial");
  await undo();
  expect(await db.count("events")).toBe(3);
});

test("its rows come back one by one when another partition has taken its range", async () => {
  const { db, undo } = await heldBy();
  await db.query(`CREATE TABLE rival PARTITION OF events FOR VALUES FROM ('${day(-6)}') TO ('${day(-4)}');
    INSERT INTO events VALUES (2, ${AT}, 0, 'new');
    CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'fired'; END $$;
    CREATE TRIGGER refuse BEFORE INSERT ON rival FOR EACH ROW EXECUTE FUNCTION refuse()`);
  await undo();
  expect(await db.column("SELECT note FROM rival ORDER BY id")).toEqual(["old 1", "new", "old 3"]);
  expect([await db.exists(OLD), await db.count("events_set_aside")]).toEqual([false, 1]);
});

test("more late rows than one lock budget can move do not hold up an undo", async () => {
  const { db, policy } = await heldBy();
  await db.query(`INSERT INTO events SELECT n, ${AT}, 0, 'late' FROM generate_series(3, 60000) n`);
  await policy.up({ keep: "30 days", lockTimeout: "200 ms" });
  expect([await db.count(OLD), await db.count("events_default")]).toEqual([60000, 0]);
});

test("after a dump, a column that may have been renamed is asked about and not guessed", async () => {
  const { db, policy } = await heldBy();
  await db.query(
    "ALTER TABLE events RENAME note TO remark; UPDATE pgpartition.held_shape SET own_oid = 0",
  );
  await expect(policy.destroy()).rejects.toThrow(
    /has the column note, and the table has remark instead.*Rename or drop/,
  );
  await ageRetention(db, "1 year");
  expect((await maintain({ connection: db.url })).ok).toBe(false);
  await db.query(
    `ALTER TABLE ${OLD} RENAME note TO remark; ALTER TABLE ${partitionOf(-4)} RENAME note TO remark`,
  );
  await policy.destroy();
  expect(await db.count("events WHERE remark IS NOT NULL")).toBe(3);
});

test("rows that were set aside are shown to nobody else, whatever the default privileges", async () => {
  const { db, undo } = await heldBy();
  await db.query(
    "ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC; ALTER TABLE events ADD CHECK (id <> 2)",
  );
  await undo();
  expect(await db.value("SELECT has_table_privilege('public', 'events_set_aside', 'SELECT')")).toBe(
    false,
  );
});

test.each(RUNNERS)(
  "rows that a moved list value expires come back with the revert, after %s has held them",
  async (_, run) => {
    const db = await createDatabase();
    const declared = (partitions) => tenants(partitions, { lockTimeout: "3 seconds" });
    const right = declared({ bank: ["bank", "insurer"], shops: ["shop"] });
    const table = await tableResource(db).up(right);
    const policy = await policyResource(db).up({ keep: "2 days", overrides: { bank: "7 years" } });
    await db.query(
      `INSERT INTO events (created_at, note) SELECT '${day(-10)}', unnest('{insurer,insurer,shop}'::text[])`,
    );
    // The shop's row is held first, and the others then join it.
    await run(db);
    await ageRetention(db, "30 days");
    await table.up(declared({ bank: ["bank"], shops: ["shop", "insurer"] }));
    await run(db);
    expect(await db.count("events")).toBe(0);
    await table.up(right);
    await policy.up();
    expect(await db.column("SELECT note FROM events")).toEqual(["insurer", "insurer"]);
    expect(await db.column(`SELECT note FROM ${partitionOf(-10, "events_shops")}`)).toEqual([
      "shop",
    ]);
  },
);

test.each([
  [
    "the referring table first",
    async ([orders, items]) =>
      void (
        await items.up({ table: { name: "items" }, keep: "30 days" }),
        await orders.up({ keep: "30 days" })
      ),
  ],
  ["both policies at once", (policies) => Promise.all(policies.map((each) => each.destroy()))],
  [
    "maintenance",
    (_, db) =>
      db
        .query(
          `UPDATE pgpartition.managed_table SET policy = jsonb_set(policy, '{keep,duration,days}', '30')`,
        )
        .then(() => maintainNow(db)),
  ],
])("tables that a foreign key links both come back whole: %s", async (_, undo) => {
  const db = await createDatabase();
  const columns = ["id", "created_at"];
  const foreignKeys = [{ name: "of_event", columns, references: { table: "events", columns } }];
  for (const more of [{}, { name: "items", foreignKeys }]) {
    await tableResource(db).up(events({ start: day(-5) }, { lockTimeout: "3 seconds", ...more }));
    await fillDays(db, -5, 0, 10, more.name);
  }
  const items = await policyResource(db).up({ table: { name: "items" }, keep: "3 days" });
  const orders = await policyResource(db).up({ keep: "3 days" });
  expect([await db.count("events"), await db.count("items")]).toEqual([40, 40]);
  await undo([orders, items], db);
  expect([
    await db.count("events"),
    await db.count("items"),
    await db.count("pgpartition.kept_table"),
  ]).toEqual([60, 60, 0]);
});

test("a partition that its own table refers to stays, with a warning", async () => {
  const db = await createDatabase();
  await tableResource(db).up(events({ start: day(-5) }, { lockTimeout: "3 seconds" }));
  await fillDays(db, -5, 0, 1);
  await db.query(`ALTER TABLE events ADD cause bigint, ADD caused_at timestamptz, ADD CONSTRAINT caused FOREIGN KEY (cause, caused_at) REFERENCES events;
    UPDATE events SET (cause, caused_at) = (SELECT id, created_at FROM ${OLD}) WHERE created_at >= current_date`);
  const policy = policyResource(db);
  expect((await policy.preview({ keep: "3 days" })).warnings.join()).toMatch(
    /stays for as long as public.events refers to it/,
  );
  await policy.up({ keep: "3 days" });
  expect(await db.count("events")).toBe(5);
  await policy.destroy();
  expect(await db.count("events")).toBe(6);
});

test("it follows a domain's default, the owner's zone and a function of the table's schema, under row security", async () => {
  const { db, undo } = await heldBy(`
    CREATE FUNCTION visible(int) RETURNS boolean LANGUAGE sql IMMUTABLE RETURN $1 > 0;
    ALTER TABLE events ADD seen timestamp DEFAULT '2026-01-01 12:00', ADD CONSTRAINT sane CHECK (visible(id)), ENABLE ROW LEVEL SECURITY;
    CREATE POLICY mine ON events USING (visible(owner)); CREATE POLICY mine ON ${OLD} USING (visible(owner))`);
  await db.query(`ALTER ROLE CURRENT_USER SET timezone = 'Asia/Tokyo';
    DROP POLICY mine ON events; ALTER TABLE events DROP CONSTRAINT sane; DROP FUNCTION visible;
    CREATE DOMAIN stars AS int NOT NULL DEFAULT 5;
    CREATE FUNCTION inner_(int) RETURNS boolean LANGUAGE sql IMMUTABLE RETURN true;
    CREATE FUNCTION outer_(int) RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN inner_($1); END';
    ALTER TABLE events ALTER seen TYPE timestamptz, ALTER owner TYPE bigint, ADD rating stars, ADD CHECK (outer_(id))`);
  await undo();
  expect(await db.column("SELECT DISTINCT seen || ' ' || rating FROM events")).toEqual([
    "2026-01-01 03:00:00+00 5",
  ]);
  expect(await db.count("events")).toBe(3);
});

test.each([...RUNNERS, ["the undo", () => undefined]])(
  "a late row that its partition's own key turns away does not stop %s",
  async (_, run) => {
    const { db, undo } = await heldBy(`CREATE UNIQUE INDEX ON ${OLD} (note)`);
    await db.query(
      `INSERT INTO events VALUES (11, ${AT}, 0, 'twice'), (12, ${AT}, 0, 'twice'), (13, ${AT}, 0, 'once')`,
    );
    await run(db);
    await undo();
    expect([await db.count("events"), await db.column("SELECT id FROM events_set_aside")]).toEqual([
      5,
      [12],
    ]);
  },
);
