import { expect, test } from "vitest";
import { maintain, status, unpartition } from "../../../../../../provider/engine";
import { cli } from "../../../../../support/cli";
import { loadOrders, ORDERS, startLedger } from "../../../../../support/ledger";
import { remnants } from "../../../../../support/observers";
import {
  maintainNow,
  PASSES,
  policyResource,
  tableResource,
} from "../../../../../support/resources";
import { installStepGate } from "../../../../../support/step-gate";
import { daily, day, fingerprint, partitionOf, until } from "../../../../../support/tables";
import { createDatabase } from "../../../../../support/test-database";

const args = (convert?, rest = {}) => ({
  name: "orders",
  partitionBy: daily(),
  lockTimeout: "2 seconds",
  undoWindow: "0 seconds",
  convert: convert && { widenUniqueKeys: true, ...convert },
  ...rest,
});
const [COPY, ATTACH] = [{ method: "copy" }, { method: "attach" }];

async function orders(more = "", rows = 2000) {
  const db = await createDatabase();
  await db.query(`${ORDERS}; ${more}`);
  await loadOrders(db, rows);
  return { db, table: tableResource(db) };
}

async function expectLedger(ledger, table?, catchUp?) {
  const { errors, differing, writes } = await ledger.stop();
  await catchUp?.();
  expect([errors, await differing(table), writes > 0]).toEqual([[], 0, true]);
}

const kindOf = (db) => db.value("SELECT relkind FROM pg_class WHERE oid = 'orders'::regclass");

test.each([COPY, ATTACH])(
  "$method: the table equals the writers' record, and no write fails",
  async (convert) => {
    const { db, table } = await orders("", 60_000);
    const file = await db.value("SELECT pg_relation_filenode('orders')");
    const { plan, warnings } = await table.preview(args(convert));
    expect(plan).toMatch(
      convert === COPY
        ? /copy about [\d,]+ rows, which takes about [\d.]+ MB of extra disk/
        : /attach the table as public.orders_history/,
    );
    expect(warnings.join()).toMatch(
      /orders_pkey has to gain created_at: two rows may then share \(id\)/,
    );
    const ledger = await startLedger(db);
    await table.up(args(convert));
    await expectLedger(ledger);
    expect([await kindOf(db), await remnants(db), await table.changes()]).toEqual(["p", [], false]);
    if (convert === ATTACH)
      expect(await db.value("SELECT pg_relation_filenode('orders_history')")).toBe(file);
    else expect(await db.count(partitionOf(-2, "orders"))).toBeGreaterThan(10_000);
    expect(await db.count("pg_stats WHERE tablename = 'orders'")).toBe(3);
  },
);

test.each([COPY, ATTACH])(
  "$method: cut off at every step and run again, it loses no write",
  async (convert) => {
    const { db } = await orders();
    const writer = await db.createRole();
    await db.query(`GRANT ALL ON orders TO ${writer.name}`);
    const [gate, ledger] = [
      await installStepGate(db),
      await startLedger(db, { url: writer.url, lockTimeout: "0" }),
    ];
    let cuts = 0;
    let table;
    // An attach starts its last steps afresh, so each run is let further than the one before.
    for (; ; cuts += 1) {
      await gate.closeAfter(convert === COPY ? 1 + Math.floor(cuts / 6) : 1 + cuts);
      const run = (table = tableResource(db)).up(args(convert));
      if (!(await gate.reached(run))) break;
      await gate.cutConnections(run);
      await gate.open();
    }
    await expectLedger(ledger);
    expect([cuts > 5, await kindOf(db), await remnants(db), await table.changes()]).toEqual([
      true,
      "p",
      [],
      false,
    ]);
  },
);

const SURROUNDINGS = `
  CREATE TABLE users (id int PRIMARY KEY); INSERT INTO users VALUES (1);
  CREATE TABLE audit (amount int);
  ALTER TABLE orders ADD serial_no serial, ADD user_id int DEFAULT 1 REFERENCES users, ADD twice int GENERATED ALWAYS AS (amount * 2) STORED,
    ADD CONSTRAINT sane CHECK (amount > -5), ADD CONSTRAINT pair UNIQUE (id, created_at), ENABLE ROW LEVEL SECURITY;
  CREATE TABLE lines (id bigint, at timestamptz, CONSTRAINT of_order FOREIGN KEY (id, at) REFERENCES orders (id, created_at) ON DELETE CASCADE);
  CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO public.audit VALUES (NEW.amount); RETURN NULL; END $$;
  CREATE TRIGGER noted AFTER INSERT ON orders FOR EACH ROW EXECUTE FUNCTION note();
  CREATE POLICY known ON orders USING (EXISTS (SELECT FROM users WHERE users.id = orders.user_id));
  GRANT SELECT, UPDATE (amount) ON orders TO PUBLIC;
  COMMENT ON TABLE orders IS 'all'; COMMENT ON COLUMN orders.amount IS 'cents'; COMMENT ON INDEX by_amount IS 'why';
  CREATE VIEW large WITH (security_barrier) AS SELECT id, amount FROM orders WHERE amount > 10;
  CREATE FUNCTION total() RETURNS bigint RETURN (SELECT count(*) FROM orders);
  CREATE STATISTICS related ON id, amount FROM orders;
  CREATE PUBLICATION feed FOR TABLE orders WITH (publish_via_partition_root)`;

const definition = (db) =>
  db.column(`
    SELECT concat_ws(' ', attname, attidentity, attgenerated, attacl, col_description(attrelid, attnum), pg_get_expr(adbin, adrelid), pg_get_serial_sequence('orders', attname))
      FROM pg_attribute LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum) WHERE attrelid = 'orders'::regclass AND attnum > 0
    UNION ALL SELECT concat_ws(' ', conname, convalidated, contype) FROM pg_constraint WHERE 'orders'::regclass IN (conrelid, confrelid) AND conparentid = 0 AND contype <> 'n'
    UNION ALL SELECT concat_ws(' ', indexrelid::regclass, obj_description(indexrelid)) FROM pg_index WHERE indrelid = 'orders'::regclass
    UNION ALL SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE tgrelid = 'orders'::regclass AND NOT tgisinternal
    UNION ALL SELECT qual FROM pg_policies WHERE tablename = 'orders'
    UNION ALL SELECT concat_ws(' ', relacl, relrowsecurity, reloptions, obj_description(oid)) FROM pg_class WHERE relname IN ('orders', 'large')
    UNION ALL SELECT stxrelid::regclass::text FROM pg_statistic_ext UNION ALL SELECT tablename FROM pg_publication_tables ORDER BY 1`);

test.each([COPY, ATTACH])(
  "$method: all that goes with the table is carried over, and back by unpartition",
  async (convert) => {
    const { db, table } = await orders(SURROUNDINGS, 100);
    await db.query("INSERT INTO lines SELECT id, created_at FROM orders");
    const before = await definition(db);
    for (const [at, change] of [
      () => table.up(args(convert)),
      () =>
        cli(db, "unpartition", "--table", "orders").then(({ code, output }) =>
          expect([code, output]).toEqual([0, expect.any(String)]),
        ),
    ].entries()) {
      await change();
      expect([await kindOf(db), await definition(db)]).toEqual([["p", "r"][at], before]);
      const [row] = await db.query(
        "INSERT INTO orders (amount) VALUES (500) RETURNING id::int, serial_no, twice",
      );
      expect(row).toEqual({ id: 101 + at, serial_no: 101 + at, twice: 1000 });
      await db.query(`DELETE FROM orders WHERE id = ${1 + at}`);
      expect([
        await db.count("audit"),
        await db.count("lines"),
        await db.count("large"),
        await db.value("SELECT total()"),
      ]).toEqual([101 + at, 99 - at, 91 + at, "100"]);
      await expect(db.query("UPDATE orders SET user_id = 2")).rejects.toThrow(
        /orders_user_id_fkey/,
      );
    }
    await table.destroy();
    expect([await db.count("orders"), await remnants(db)]).toEqual([100, []]);
  },
);

test.each([
  [
    "",
    { method: "copy", widenUniqueKeys: false },
    /orders_pkey has to gain created_at.*set convert.widenUniqueKeys/,
  ],
  [
    "CREATE PUBLICATION feed FOR TABLE orders",
    COPY,
    /feed sends changes under the names of partitions/,
  ],
  [
    "ALTER TABLE orders ALTER created_at DROP NOT NULL; INSERT INTO orders VALUES (0, NULL, 0)",
    COPY,
    /some rows have NULL in created_at/,
  ],
  [
    `ALTER TABLE orders ALTER created_at DROP DEFAULT; CREATE FUNCTION fill() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN IF NEW.created_at IS NULL THEN NEW.created_at = now(); END IF; RETURN NEW; END $$;
     CREATE TRIGGER dater BEFORE INSERT ON orders FOR EACH ROW EXECUTE FUNCTION fill()`,
    ATTACH,
    /dater fills in created_at/,
  ],
  [
    `CREATE TABLE child () INHERITS (orders); CREATE FUNCTION tidy() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN DELETE FROM ONLY orders WHERE false; RETURN NEW; END $$;
     CREATE TRIGGER tidy AFTER INSERT ON orders FOR EACH ROW EXECUTE FUNCTION tidy()`,
    ATTACH,
    /trigger tidy is one of those that copy a row/,
  ],
  [
    "CREATE TABLE other (id bigint DEFAULT nextval('orders_id_seq'))",
    COPY,
    /other, which uses the sequence of its identity/,
  ],
  [
    "CREATE TABLE lines (id bigint REFERENCES orders); CREATE MATERIALIZED VIEW totals AS TABLE orders",
    ATTACH,
    /lines_id_fkey.*no longer be unique[^]*materialized view public.totals/,
  ],
  [
    "CREATE FUNCTION newest() RETURNS orders LANGUAGE sql AS 'TABLE orders'",
    COPY,
    /newest\(\), which uses its row type/,
  ],
  [
    "ALTER TABLE orders ADD CONSTRAINT later CHECK (amount > 0) NOT VALID",
    COPY,
    /later is NOT VALID/,
  ],
  ["INSERT INTO orders VALUES (0, '2999-01-01', 1)", ATTACH, /2999-01-01.*use method: "copy"/],
  ["", undefined, /not partitioned.*add convert/],
])("what stands in the way is listed at preview (%#)", async (setup, convert, message) => {
  const { table } = await orders(setup, 10);
  expect(await table.refusal(args(convert))).toMatch(message);
});

test("a held copy follows every write, a TRUNCATE too, and is swapped by a later deployment", async () => {
  const { db, table } = await orders();
  await table.up(args({ ...COPY, cutover: "hold" }));
  const policy = await policyResource(db).up({ table: { name: "orders" }, keep: "2 days" });
  await db.query("TRUNCATE orders");
  await loadOrders(db, 500, 20);
  const ledger = await startLedger(db);
  expect([
    await kindOf(db),
    await table.changes(),
    (await maintain({ connection: db.url })).ok,
  ]).toEqual(["r", false, true]);
  expect((await status({ connection: db.url })).tables[0].conversion.description).toMatch(
    /held before the cutover/,
  );
  await expectLedger(ledger, "orders_converting", () => maintainNow(db));
  // A write that no trigger sees is found by comparing the contents.
  await db.query(
    "ALTER TABLE orders DISABLE TRIGGER USER; UPDATE orders SET amount = -1 WHERE id % 9 = 0; ALTER TABLE orders ENABLE TRIGGER USER",
  );
  const rows = await fingerprint(db, "orders");
  await table.up(args(COPY));
  expect([
    await kindOf(db),
    await fingerprint(db, "orders"),
    await db.count("orders_default"),
  ]).toEqual(["p", rows, 0]);
  await policy.up();
  await policy.destroy();
  expect(await fingerprint(db, "orders")).toBe(rows);
});

test.each([COPY, ATTACH])(
  "$method: removing convert before the swap leaves the table as it was",
  async (convert) => {
    const { db, table } = await orders();
    const plain = async () => (await db.relations()).filter((name) => name.startsWith("public."));
    const before = await plain();
    await table.up(args({ ...convert, cutover: "hold" }));
    expect(await plain()).not.toEqual(before);
    await table.up(args());
    expect([await plain(), await remnants(db), await table.changes()]).toEqual([before, [], false]);
  },
);

test("a change to the source's columns starts the copy again, and no write fails", async () => {
  const { db, table } = await orders();
  await table.up(args({ ...COPY, cutover: "hold" }));
  await db.query(
    "ALTER TABLE orders RENAME id TO number; ALTER TABLE orders ADD note text; INSERT INTO orders (amount) VALUES (1)",
  );
  await maintainNow(db);
  expect((await status({ connection: db.url })).tables[0].conversion.description).toMatch(
    /columns have changed/,
  );
  expect((await table.preview(args(COPY))).plan).toMatch(/start it afresh/);
  await table.up(args(COPY));
  expect([await kindOf(db), await db.count("orders")]).toEqual(["p", 2001]);
});

test("a TRUNCATE during a throttled copy starts it again, and status shows the progress", async () => {
  const { db, table } = await orders("", 200_000);
  const run = table.up(args({ ...COPY, parallel: 1, rowsPerSecond: 50_000 }));
  const progress = async () => (await status({ connection: db.url })).tables[0]?.conversion;
  await until(async () => (await progress())?.rows > 0);
  expect((await progress()).description).toMatch(
    /^copied [\d,]+ rows \(\d+%\), [\d,]+ rows a second, about .* left$/,
  );
  await db.query("TRUNCATE orders");
  await loadOrders(db, 7);
  await run;
  expect([await kindOf(db), await db.count("orders")]).toEqual(["p", 7]);
});

test.each(PASSES)(
  "keepOriginal has %s keep the old table in step, and is the way back",
  async (_, pass) => {
    const { db, table } = await orders();
    const file = await db.value("SELECT pg_relation_filenode('orders')");
    let ledger = await startLedger(db);
    await table.up(args({ ...COPY, keepOriginal: true }));
    await expectLedger(ledger, "orders_original", () => pass(db));
    expect(await table.changes()).toBe(false);
    ledger = await startLedger(db);
    await unpartition({ connection: db.url, table: "orders" });
    await expectLedger(ledger);
    expect([await db.value("SELECT pg_relation_filenode('orders')"), await remnants(db)]).toEqual([
      file,
      [],
    ]);
    expect(
      await db.value(
        "SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conname = 'orders_pkey'",
      ),
    ).toBe("PRIMARY KEY (id)");
  },
);

test("a copy changes the types, the strategy and the modulus of a partitioned table", async () => {
  const db = await createDatabase();
  const columns = (id, amount) => [
    { name: "id", type: id, identity: "by default" },
    { name: "created_at", type: "timestamptz", notNull: true, default: "now()" },
    { name: "amount", type: amount, notNull: true },
  ];
  const declared = (id, amount, partitionBy, convert?) =>
    args(convert, { columns: columns(id, amount), primaryKey: ["id", "created_at"], partitionBy });
  const table = await tableResource(db).up(declared("int", "int", daily({ start: day(-5) })));
  await loadOrders(db, 2000);
  const ledger = await startLedger(db);
  const hash = (modulus) => ({ type: "hash", columns: ["id"], modulus });
  await table.up(declared("int", "bigint", daily(), COPY));
  expect(await db.exists(partitionOf(0, "orders"))).toBe(true);
  await table.up(declared("bigint", "bigint", hash(2), COPY));
  await table.up(declared("bigint", "bigint", hash(3), COPY));
  await expectLedger(ledger);
  expect([await db.partitions("orders"), await table.changes()]).toEqual([
    ["orders_h0", "orders_h1", "orders_h2"],
    false,
  ]);
  await db.query(
    "SELECT setval('orders_id_seq', 3000000000); INSERT INTO orders (amount) VALUES (40000)",
  );
  await expect(table.up(declared("bigint", "smallint", hash(3), COPY))).rejects.toThrow(
    /out of range/,
  );
  expect(await db.count("orders WHERE amount = 40000")).toBe(1);
});

test("a row that is dated beyond the boundary while an attach waits is accepted, and moves the boundary", async () => {
  const { db, table } = await orders();
  const gate = await installStepGate(db);
  const isFenced = () => db.count("pg_constraint WHERE conname = 'pgpartition_boundary'");
  for (let passes = 0; !(await isFenced()); passes += 1) {
    await gate.closeAfter(passes);
    const run = table.up(args(ATTACH));
    await gate.reached(run);
    await gate.cutConnections(run);
    await gate.open();
  }
  await db.query("INSERT INTO orders (created_at, amount) VALUES (now() + interval '9 days', 1)");
  expect(await db.value("SELECT lastval()::int")).toBe(2001);
  await table.up(args(ATTACH));
  expect([await db.count("orders_history"), await remnants(db)]).toEqual([2001, []]);
});

test("a vacuum that will not yield postpones an attach, which then resumes", async () => {
  const { db, table } = await orders();
  await table.up(args({ ...ATTACH, cutover: "hold" }));
  const vacuum = await db.connect();
  await vacuum.query("BEGIN; LOCK orders IN SHARE UPDATE EXCLUSIVE MODE");
  const ledger = await startLedger(db, { lockTimeout: "100ms" });
  await expect(table.up(args(ATTACH, { retryTimeout: "100 ms" }))).rejects.toThrow(
    `held by process ${vacuum.processID}`,
  );
  await expectLedger(ledger);
  await vacuum.query("COMMIT");
  await table.up(args(ATTACH));
  expect(await kindOf(db)).toBe("p");
});

test("an inheritance set is attached child by child, with or without CHECKs; its parent's rows are kept", async () => {
  const db = await createDatabase();
  await db.query(`
    CREATE TABLE orders (id serial PRIMARY KEY, created_at timestamptz NOT NULL DEFAULT now(), amount int); CREATE INDEX ON orders (amount);
    CREATE TABLE checked (PRIMARY KEY (id), CHECK (created_at >= '${day(-9)}' AND created_at < '${day(-1)}')) INHERITS (orders);
    CREATE TABLE bare () INHERITS (orders); CREATE TABLE unused () INHERITS (orders);
    INSERT INTO checked VALUES (-1, '${day(-3)}', 1); INSERT INTO orders VALUES (-1, '${day(-3)}', 1), (-2, '${day(-4)}', 2), (-3, '${day(-50)}', 3);
    CREATE FUNCTION route() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO bare SELECT NEW.*; RETURN NULL; END $$;
    CREATE TRIGGER routing BEFORE INSERT ON orders FOR EACH ROW EXECUTE FUNCTION route();
    INSERT INTO orders (amount) VALUES (4)`);
  const table = tableResource(db);
  expect((await table.preview(args(ATTACH))).warnings.join()).toMatch(
    /1 duplicate the key of a row in a child.*unused is empty.*trigger routing sends rows/,
  );
  await table.up(args(ATTACH));
  await db.query("INSERT INTO orders (amount) VALUES (5)");
  expect(
    await db.column("SELECT tableoid::regclass || ' ' || amount FROM orders ORDER BY amount"),
  ).toEqual(["checked 1", "checked 2", `${partitionOf(-50, "orders")} 3`, "bare 4", "bare 5"]);
  expect([await db.column("SELECT id FROM orders_leftover"), await table.changes()]).toEqual([
    [-1],
    false,
  ]);
});

test("a plan that only cancels says that another conversion follows", async () => {
  const { db, table } = await orders();
  await table.up(args({ ...COPY, cutover: "hold" }));
  const weekly = args(
    { ...COPY, keepOriginal: true },
    { partitionBy: daily({ interval: "weekly" }) },
  );
  expect((await table.preview(weekly)).warnings.join()).toMatch(/orders is then converted/);
  expect((await table.preview(args())).warnings.join()).not.toMatch(/is then/);
  await table.up(weekly);
  await db.query("ALTER TABLE orders ADD later int");
  const { warnings } = await unpartition({ connection: db.url, table: "orders", dryRun: true });
  expect(warnings.join()).toMatch(/orders is then copied into a plain table/);
});
