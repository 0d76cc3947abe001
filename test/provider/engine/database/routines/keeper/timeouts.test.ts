import { expect, test } from "vitest";
import { rollupResource, tableResource } from "../../../../../support/resources";
import { until } from "../../../../../support/tables";
import { createDatabase } from "../../../../../support/test-database";

const TABLE = {
  columns: [{ name: "at", type: "timestamptz", notNull: true }],
  partitionBy: { type: "time", column: "at", interval: "1 day", premake: 1 },
};

/** The table `events`, whose rollup takes so many seconds, and a later one with a row in its default. */
async function withSlowTable(seconds = 60) {
  const db = await createDatabase();
  await tableResource(db).up(TABLE);
  await tableResource(db).up({ ...TABLE, name: "other" });
  await rollupResource(db).up({
    bucket: "1 hour",
    aggregates: { late: `count(pg_sleep(${seconds})::text)` },
  });
  await db.query(
    "INSERT INTO events VALUES (now()); INSERT INTO other VALUES (now() - interval '3 days')",
  );
  return db;
}

const findings = (db) =>
  db.column("SELECT message FROM pgpartition.check() WHERE job = 'public.events'");

test("a statement_timeout fails the table that it strikes, and the others are served", async () => {
  const db = await withSlowTable();
  const keeper = await db.connect();
  await keeper.query("SET statement_timeout = '3s'");
  await expect(keeper.query("CALL pgpartition.maintain()")).rejects.toThrow(
    /statement_timeout of 3s/,
  );
  expect(await db.count("other_default")).toBe(0);
  expect(await findings(db)).toEqual([
    expect.stringMatching(/roll up.*statement_timeout of 3s.*ALTER ROLE/),
  ]);
});

test("once the statement_timeout has struck, the pass waits for no other table's locks", async () => {
  const db = await withSlowTable();
  const [keeper, reader] = [await db.connect(), await db.connect()];
  await reader.query("BEGIN; TABLE other");
  await keeper.query("SET statement_timeout = '3s'");
  await expect(keeper.query("CALL pgpartition.maintain()")).rejects.toThrow();
  expect(
    await db.column("SELECT message FROM pgpartition.check() WHERE job = 'public.other'"),
  ).toContainEqual(
    expect.stringContaining("The wait was cancelled by the statement_timeout of 3s"),
  );
});

test.for(["0", "2s"])(
  "a plan that waits for a lock names its holder, with a statement_timeout of %s",
  async (timeout) => {
    const db = await createDatabase();
    await tableResource(db).up(TABLE);
    await db.query("INSERT INTO events VALUES (now() - interval '3 days')");
    const [keeper, holder] = [await db.connect(), await db.connect()];
    const { rows } = await holder.query("SELECT pg_backend_pid() AS pid");
    await holder.query("BEGIN; LOCK events");
    await keeper.query(`SET statement_timeout = '${timeout}'`);
    await expect(keeper.query("CALL pgpartition.maintain()")).rejects.toThrow(
      `It is held by process ${rows[0].pid}`,
    );
  },
);

test("a cancellation ends the pass, and the next one records that and serves the others first", async () => {
  const db = await withSlowTable();
  for (const waiting of [1, 0]) {
    const keeper = await db.connect();
    const pass = keeper.query("CALL pgpartition.maintain()").catch((error) => error.code);
    await until(() =>
      db.count(`pg_stat_activity WHERE pid = ${keeper.processID} AND wait_event = 'PgSleep'`),
    );
    await db.query(`SELECT pg_cancel_backend(${keeper.processID})`);
    expect(await pass).toBe("57014");
    expect(await db.count("other_default")).toBe(waiting);
  }
  expect(await findings(db)).toEqual([expect.stringMatching(/The pass was cut off/)]);
});

test("a transaction_timeout, which would end the session, does not bind a pass", async (context) => {
  const db = await withSlowTable(1.5);
  if (db.version < 17) context.skip("PostgreSQL has it from 17");
  const keeper = await db.connect();
  await keeper.query("SET transaction_timeout = '1s'");
  await keeper.query("CALL pgpartition.maintain()");
  expect([await db.count("totals"), await db.count("other_default")]).toEqual([1, 0]);
});
