import fs from "node:fs";
import path from "node:path";
import { describe, expect, test } from "vitest";
import { status, unpartition } from "../../../../../../provider/engine";
import { converge } from "../../../../../../provider/engine/apply/converge";
import { planned } from "../../../../../../provider/engine/apply/planner";
import { inspectOne } from "../../../../../../provider/engine/inspect/inspect";
import { idOf } from "../../../../../../provider/engine/inspect/sql/relations";
import { parseTableSpec } from "../../../../../../provider/engine/model/spec/table-spec";
import { call } from "../../../../../../provider/engine/model/sql/call";
import { literal } from "../../../../../../provider/engine/model/sql/quote";
import { transaction } from "../../../../../../provider/engine/model/step/step";
import { withDatabase } from "../../../../../../provider/engine/operations/connect";
import { tablePlanner } from "../../../../../../provider/engine/operations/table";
import { planMaintenance } from "../../../../../../provider/engine/plan/plan-maintenance";
import { throughGate } from "../../../../../../provider/engine/plan/steps/gate";
import { loadOrders, ORDERS } from "../../../../../support/ledger";
import { CHECKOUT } from "../../../../../support/pulumi-project";
import {
  keepAt,
  PASSES,
  policyResource,
  RUNNERS,
  tableResource,
} from "../../../../../support/resources";
import {
  ageRetention,
  daily,
  day,
  EVENT_COLUMNS,
  events,
  fillDays,
  fingerprint,
  inDays,
  partitionOf,
} from "../../../../../support/tables";
import { temporaryFolder } from "../../../../../support/temporary-folder";
import { createDatabase } from "../../../../../support/test-database";

const EVENTS = { schema: "public", name: "events" };
const named = (name) => ({ schema: "public", name });
const OLD = partitionOf(-9);

/** Applies the plan that the real planner makes from a wrong picture of the database, or any other steps. */
function applyBroken(
  db,
  distort = (snapshot) => snapshot,
  revise = (steps) => steps,
  table = EVENTS,
) {
  const planner = async (reading) => {
    const snapshot = await inspectOne(reading, table);
    return planned(reading, snapshot, () => {
      const plan = planMaintenance(distort(snapshot));
      return { ...plan, steps: revise(plan.steps) };
    });
  };
  return withDatabase(db.url, (database) => converge(database, planner, { runner: "test" }));
}

const applySql = (db, statements, table = EVENTS) =>
  applyBroken(
    db,
    undefined,
    () => [transaction("drop-partition", "do harm", { statements })],
    table,
  );

const withPolicy = (change) => (snapshot) => ({
  ...snapshot,
  record: { ...snapshot.record, policy: { ...snapshot.record.policy, ...change } },
});
const days = (count) => ({ months: 0, days: count, milliseconds: 0 });

async function history(policy = {}, table = {}) {
  const db = await createDatabase();
  const resource = await tableResource(db).up(
    events({ start: day(-9) }, { lockTimeout: "3 seconds", ...table }),
  );
  await fillDays(db, -9, 0);
  await policyResource(db).up({ keep: "30 days", undoWindow: "0 seconds", ...policy });
  return { db, resource };
}

describe("a broken planner is refused, and nothing is lost", () => {
  test.each([
    ["a wrong limit", withPolicy({ keep: { type: "time", duration: days(2) } })],
    ["a wrong count", withPolicy({ keepPartitions: 2 })],
    [
      "a wrong clock",
      (snapshot) => ({
        ...snapshot,
        server: { ...snapshot.server, now: snapshot.server.now + 25n * 86_400_000_000n },
      }),
    ],
  ])("with %s", async (_, distort) => {
    const { db } = await history();
    await expect(applyBroken(db, distort)).rejects.toThrow(
      /is not past retention under the policy that is in force/,
    );
    expect(await db.count("events")).toBe(100);
  });

  test("that overlooks a hold", async () => {
    const { db } = await history({ keep: "2 days", holds: [{ to: day(0) }] });
    await expect(applyBroken(db, withPolicy({ holds: [] }))).rejects.toThrow(
      /is not past retention/,
    );
    expect(await db.count("events")).toBe(100);
  });

  test("with a wrong key encoding", async () => {
    const db = await createDatabase();
    await tableResource(db).up({
      columns: [{ name: "created_at", type: "bigint" }],
      partitionBy: daily({ encoding: "epoch-milliseconds" }),
    });
    await policyResource(db).up({ keep: "30 days", undoWindow: "0 seconds" });
    await db.query("INSERT INTO events SELECT extract(epoch FROM now()) * 1000");
    const misread = (snapshot) => {
      const { spec } = snapshot.record;
      return {
        ...snapshot,
        record: {
          ...snapshot.record,
          spec: { ...spec, layout: { ...spec.layout, encoding: "epoch-microseconds" } },
        },
      };
    };
    const expiries = (steps) => steps.filter(({ kind }) => /detach|drop/.test(kind));
    await expect(applyBroken(db, misread, expiries)).rejects.toThrow(/is not past retention/);
    expect(await db.count("events")).toBe(1);
  });

  test("that skips the undo window or the grace", async () => {
    const { db } = await history({ keep: "8 days", undoWindow: "1 day", grace: "1 hour" });
    await expect(
      applyBroken(db, withPolicy({ undoWindow: days(0), grace: days(0) })),
    ).rejects.toThrow(/it is held until/);
    expect(await db.count(OLD)).toBe(10);
  });

  test("that drops what the policy only detaches", async () => {
    const { db } = await history({ keep: "8 days", action: "detach" });
    await expect(applyBroken(db, withPolicy({ action: "drop" }))).rejects.toThrow(
      /no policy drops its rows/,
    );
    expect(await db.count(OLD)).toBe(10);
  });

  test("that detaches by itself, and forges the record", async () => {
    const { db } = await history();
    const forged = (bound) => [
      `ALTER TABLE events DETACH PARTITION ${OLD}`,
      `INSERT INTO pgpartition.expired_partition (table_id, schema_name, partition_name, relation, parent, key_type, bound, action, undoable)
       VALUES (${idOf(EVENTS)}, 'public', '${OLD}', 'public.${OLD}', 'public.events', 'timestamptz', ${literal(bound)}, 'drop', false)`,
      throughGate(named(OLD), "expired"),
    ];
    await expect(
      applySql(db, forged(`FOR VALUES FROM ('${day(-9)}') TO ('${day(-8)}')`)),
    ).rejects.toThrow(/not past retention/);
    await expect(
      applySql(db, forged("FOR VALUES FROM ('2001-01-01') TO ('2001-01-02')")),
    ).rejects.toThrow(/rows that do not belong/);
    expect(await db.count("events")).toBe(100);
  });

  test("with another table's partition, whatever reason it gives", async () => {
    const { db, resource } = await history({ keep: "1 day" }, { onDelete: "drop" });
    await tableResource(db).up(events({ start: day(-9) }, { name: "other" }));
    await fillDays(db, -9, 0, 10, "other");
    await policyResource(db).up({ table: { name: "other" }, keep: "8 days" });
    const [held, attached] = [named(partitionOf(-9, "other")), named(partitionOf(-8, "other"))];
    await expect(applySql(db, [call("record_expiry", attached, false)])).rejects.toThrow(
      /not a time or integer partition of public.events/,
    );
    for (const target of [held, attached, named("other")])
      for (const reason of [
        "expired",
        "empty",
        "undo window over",
        "deleted",
        "unfinished copy",
        "scratch",
      ])
        await expect(
          applySql(db, [call("drop_table", target, reason, resource.state.id)]),
        ).rejects.toThrow(/was not dropped/);
    for (const routine of ["deletion_from", "truncation_of"])
      await expect(applySql(db, [call(routine, attached)])).rejects.toThrow(/not a copy/);
    expect([await db.count("other"), await db.count(held.name)]).toEqual([90, 10]);
  });

  test("that drops a whole table for the wrong resource, or against its onDelete", async () => {
    const { db, resource } = await history();
    await expect(applySql(db, [call("drop_table", EVENTS, "deleted", "another")])).rejects.toThrow(
      /another resource holds/,
    );
    await expect(
      applySql(db, [call("drop_table", EVENTS, "deleted", resource.state.id)]),
    ).rejects.toThrow(/onDelete is not "drop"/);
    expect(await db.count("events")).toBe(100);
  });

  test("that takes rows out and puts them nowhere", async () => {
    const { db } = await history();
    await expect(applySql(db, [call("take_rows", named(OLD), "true")])).rejects.toThrow(
      /put nowhere/,
    );
    expect(await db.count("events")).toBe(100);
  });

  test("that leaves out an export, or drops a table that gained rows after it", async () => {
    const { db } = await history({ archive: { url: `file://${temporaryFolder()}` } });
    await db.query(
      `UPDATE pgpartition.managed_table SET policy = jsonb_set(policy, '{keep,duration,days}', '8')`,
    );
    const noExport = (steps) => steps.filter(({ transfer }) => !transfer);
    await expect(applyBroken(db, undefined, noExport)).rejects.toThrow(
      /changed since it was exported/,
    );
    const write = transaction("record", "write", {
      statements: [`INSERT INTO ${OLD} SELECT min(id) - 1, min(created_at) FROM ${OLD}`],
    });
    const writing = (steps) => steps.flatMap((each) => (each.transfer ? [each, write] : each));
    await expect(applyBroken(db, undefined, writing)).rejects.toThrow(
      /changed since it was exported/,
    );
    expect(await db.count(OLD)).toBeGreaterThan(10);
  });

  test("that would drop a remote table which is still in use, or was never ours", async () => {
    const { db } = await history();
    await db.asSuperuser(`CREATE FOREIGN DATA WRAPPER none_; CREATE SERVER cold FOREIGN DATA WRAPPER none_;
      CREATE FOREIGN TABLE shown (id int) SERVER cold OPTIONS (table_name 'far')`);
    await db.query(
      `INSERT INTO pgpartition.remote_table VALUES (${idOf(EVENTS)}, 'cold', 'public', 'far', NULL)`,
    );
    await expect(applySql(db, [call("drop_remote_tables", EVENTS)])).rejects.toThrow(
      /shown still shows its rows/,
    );
    await expect(
      applySql(db, ["SELECT pgpartition.drop_remote_table('(1,cold,public,theirs,)')"]),
    ).rejects.toThrow(/no tier has made it/);
  });
});

test.each(RUNNERS)(
  "%s drops no held table that has gained a row of another range",
  async (_, run) => {
    const { db } = await history({ keep: "8 days", undoWindow: "1 hour" });
    await db.query(`INSERT INTO ${OLD} VALUES (0, now())`);
    await ageRetention(db, "2 hours");
    await expect(run(db)).rejects.toThrow(/rows that do not belong to the range that expired/);
    expect(await db.count(OLD)).toBe(11);
  },
);

test.each(RUNNERS)(
  "%s hands a sequence that an expiring partition owns to the table",
  async (_, run) => {
    const db = await createDatabase();
    await db.query(`CREATE TABLE old (id bigserial, created_at timestamptz NOT NULL DEFAULT now());
    INSERT INTO old (created_at) VALUES ('${day(-99)}');
    CREATE TABLE events (LIKE old INCLUDING ALL) PARTITION BY RANGE (created_at);
    ALTER TABLE events ATTACH PARTITION old FOR VALUES FROM (MINVALUE) TO ('${day(-2)}')`);
    await tableResource(db).up({ partitionBy: daily(), defaultPartition: false });
    await policyResource(db).up({ keep: "3 days", undoWindow: "0 seconds" });
    await run(db, inDays(2));
    expect([
      await db.exists("old"),
      await db.value("SELECT pg_get_serial_sequence('events', 'id')"),
      await db.value("INSERT INTO events DEFAULT VALUES RETURNING id::int"),
    ]).toEqual([false, "public.old_id_seq", 2]);
  },
);

test("no statement that drops a table or deletes rows lies outside the gate", () => {
  const DESTRUCTIVE =
    /\b(DROP\s+(\S+\s+)?(TABLE|SCHEMA|OWNED|DATABASE)\b|(?<!OP = '|AFTER )TRUNCATE\s+(TABLE\b|ONLY\b|[%$"'`]|\w+[.;])|DELETE\s+FROM\s+(?!pgpartition\.)|MATCHED.*THEN\s+DELETE\b|DROP\b[^\n]*\bCASCADE\b).{0,32}/g;
  const found = ["provider", "sdk"]
    .flatMap((folder) =>
      fs
        .readdirSync(path.join(CHECKOUT, folder), { recursive: true })
        .map((file) => `${folder}/${file}`),
    )
    .filter((file) => /\.(ts|sql)$/.test(file))
    .flatMap((file) => {
      const code = fs
        .readFileSync(path.join(CHECKOUT, file), "utf8")
        .replace(/^\s*(--|\/\/|\/?\*).*$/gm, "");
      return (code.match(DESTRUCTIVE) ?? []).map((text) => `${path.basename(file)}: ${text}`);
    });
  const inGate = found.filter((each) => /^(drop-table|delete-rows)\.sql/.test(each));
  expect(inGate.length).toBeGreaterThanOrEqual(7);
  expect(found.filter((each) => !inGate.includes(each)).sort()).toEqual([
    // It held the numbers of a copy's batches, and no rows of the user's.
    "0002-gate.sql: DROP TABLE pgpartition.conversion_batch;",
    // It takes a table out of a publication.
    expect.stringMatching(/^dependents.ts: DROP TABLE ONLY %s', pubname/),
    // These are printed for the user to run, and end another manager's settings.
    expect.stringMatching(/^other-managers.ts: DELETE FROM \$\{qualified\(home\)\}/),
    expect.stringMatching(/^other-managers.ts: DELETE FROM \$\{qualified\(home\)\}/),
    // The history of our own jobs.
    expect.stringMatching(/^pg-cron.ts: DELETE FROM cron.job_run_details/),
  ]);
});

describe("a table that has been replaced", () => {
  const ORDERS_TABLE = named("orders");
  const declared = (more = {}) => ({
    name: "orders",
    partitionBy: daily(),
    convert: { method: "copy", widenUniqueKeys: true },
    lockTimeout: "3 seconds",
    ...more,
  });
  const age = (db) =>
    db.query("UPDATE pgpartition.kept_table SET kept_at = kept_at - interval '25 hours'");

  async function converted() {
    const db = await createDatabase();
    await db.query(`${ORDERS}; CREATE TABLE owners (id int PRIMARY KEY); INSERT INTO owners VALUES (1);
      ALTER TABLE orders ADD owner int DEFAULT 1 REFERENCES owners ON DELETE RESTRICT, ADD serial serial`);
    await loadOrders(db, 100);
    return { db, table: await tableResource(db).up(declared()) };
  }

  test.each(PASSES)(
    "is held for the undo window, is inert, and is then dropped by %s",
    async (_, pass) => {
      const { db, table } = await converted();
      await pass(db);
      expect([await db.count("orders_replaced"), await table.changes()]).toEqual([100, false]);
      expect((await status({ connection: db.url })).tables[0].detached).toMatchObject([
        { name: "orders_replaced", dropAt: expect.any(String) },
      ]);
      await expect(
        applySql(db, [throughGate(named("orders_replaced"), "undo window over")], ORDERS_TABLE),
      ).rejects.toThrow(/held until/);
      await expect(db.query("INSERT INTO orders_replaced SELECT * FROM orders")).rejects.toThrow(
        /pgpartition_no_longer_in_use/,
      );
      await db.query("DELETE FROM orders; DELETE FROM owners; ALTER TABLE orders DROP serial");

      // Its own replacement is held in turn, although nothing manages the table any more.
      await unpartition({ connection: db.url, table: "orders" });
      await table.destroy();
      await pass(db);
      expect([await db.exists("orders_replaced"), await db.exists("orders_replaced_2")]).toEqual([
        true,
        true,
      ]);
      await age(db);
      await pass(db);
      expect([
        await db.count("pg_tables WHERE tablename ~ 'replaced'"),
        await db.count("pgpartition.kept_table"),
      ]).toEqual([0, 0]);
    },
  );

  test.each(PASSES)(
    "is not dropped by %s once it could have gained rows, and is the user's once renamed",
    async (_, pass) => {
      const { db } = await converted();
      await db.query("ALTER TABLE orders_replaced DROP CONSTRAINT pgpartition_no_longer_in_use");
      await age(db);
      await expect(pass(db)).rejects.toThrow(/may have gained rows/);
      await db.query("ALTER TABLE orders_replaced RENAME TO mine");
      await pass(db);
      expect(await db.count("mine")).toBe(100);
    },
  );

  test.each([
    [
      "a partition is attached",
      `CREATE TABLE orders_b (LIKE orders); INSERT INTO orders_b VALUES (1000, now()); ALTER TABLE orders ATTACH PARTITION orders_b FOR VALUES FROM (1000) TO (2000)`,
    ],
    [
      "a partition leaves, gains a row and returns",
      `ALTER TABLE orders DETACH PARTITION orders_a; INSERT INTO orders_a VALUES (500, now()); ALTER TABLE orders ATTACH PARTITION orders_a FOR VALUES FROM (0) TO (1000)`,
    ],
    [
      "its triggers are off for a moment",
      `ALTER TABLE orders_a DISABLE TRIGGER USER; INSERT INTO orders_a VALUES (500, now()); ALTER TABLE orders_a ENABLE TRIGGER USER`,
    ],
  ])("is compared again if, between the proof and the swap, %s", async (_, change) => {
    const db = await createDatabase();
    await db.query(`CREATE TABLE orders (id bigint, created_at timestamptz, PRIMARY KEY (id, created_at)) PARTITION BY RANGE (id);
      CREATE TABLE orders_a PARTITION OF orders FOR VALUES FROM (0) TO (1000); INSERT INTO orders SELECT generate_series(1, 100), now()`);
    const planner = tablePlanner(await parseTableSpec(declared({ undoWindow: "0 seconds" })), {
      stack: "test",
      holder: "it",
      takeOver: false,
    });
    let changed = false;
    const onStep = async ({ summary }) => {
      if (summary !== "compare the contents" || changed) return;
      changed = true;
      await db.asSuperuser(`${change}; ALTER TABLE IF EXISTS orders_b OWNER TO ${db.owner.name}`);
    };
    await withDatabase(db.url, (database) =>
      converge(database, planner, { runner: "test", onStep }),
    );
    expect([changed, await db.count("orders"), await db.exists("orders_replaced")]).toEqual([
      true,
      101,
      false,
    ]);
  });

  test("by a move to a tier is held too", async () => {
    const { db } = await history();
    await policyResource(db).up({
      keep: "30 days",
      tiers: [{ after: "8 days", tablespace: await db.createTablespace() }],
    });
    expect([await db.count(`replaced_${OLD}`), await db.count(OLD)]).toEqual([10, 10]);
    await age(db);
    await db.query("CALL pgpartition.maintain()");
    expect(await db.exists(`replaced_${OLD}`)).toBe(false);
  });

  test.each([
    ["is attached to the new table", day(-3)],
    ["returns row by row where the new table has its range", day(-9)],
  ])("leaves its held partitions to the new one: each %s", async (_, start) => {
    const db = await createDatabase();
    const args = (type, more = {}) => ({
      columns: [{ name: "id", type }, ...EVENT_COLUMNS.slice(1)],
      primaryKey: ["id", "created_at"],
      partitionBy: daily({ start: day(-9) }),
      lockTimeout: "3 seconds",
      ...more,
    });
    const table = await tableResource(db).up(args("integer"));
    await db.query(
      "INSERT INTO events SELECT n, now() - n * interval '1 day' FROM generate_series(0, 9) n",
    );
    const policy = await policyResource(db).up({ keep: "3 days" });
    await table.up(args("bigint", { convert: { method: "copy" }, partitionBy: daily({ start }) }));
    await policy.up({ keep: "1 year", undoWindow: "0 seconds" });
    for (const [, run] of RUNNERS) await run(db);
    expect([await db.count("events"), await db.count("pgpartition.expired_partition")]).toEqual([
      10, 0,
    ]);
  });
});

test("a list partition that is given up is held, comes back if it is declared again, and else goes", async () => {
  const db = await createDatabase();
  const declared = (partitions) => ({
    columns: EVENT_COLUMNS,
    partitionBy: { type: "list", column: "note", partitions },
    allowDataLoss: ["us"],
    lockTimeout: "3 seconds",
  });
  const [both, one] = [declared({ eu: ["de"], us: ["us"] }), declared({ eu: ["de"] })];
  const table = await tableResource(db).up(both);
  await db.query("INSERT INTO events (note) VALUES ('de'), ('us'), ('us')");
  const rows = await fingerprint(db);
  await table.up(one);
  await db.query("CALL pgpartition.maintain()");
  expect([await db.count("events"), await db.count("events_us_removed")]).toEqual([1, 2]);
  await table.up(both);
  expect([
    await fingerprint(db),
    await db.count("events_us"),
    await db.exists("events_us_removed"),
  ]).toEqual([rows, 2, false]);
  await table.up(one);
  await keepAt(db, inDays(2));
  expect(await db.exists("events_us_removed")).toBe(false);
});
