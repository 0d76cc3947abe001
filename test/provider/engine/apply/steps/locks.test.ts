import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { maintain } from "../../../../../provider/engine";
import { behindPgBouncer } from "../../../../support/pgbouncer";
import { maintainAt, policyResource, tableResource } from "../../../../support/resources";
import { day, events, fillDays, inDays, partitionOf, until } from "../../../../support/tables";
import { createDatabase } from "../../../../support/test-database";
import { holdAsReader, INSERT_EVENT, startWriter } from "../../../../support/writer";

async function dueForBoth(rest = {}) {
  const db = await createDatabase();
  await tableResource(db).up(events({ start: day(-3) }, rest));
  await policyResource(db).up({ keep: "3 days", undoWindow: "0 seconds" });
  await fillDays(db, -3, 0);
  return db;
}

test.each([true, false])(
  "writes pass while maintenance waits for a reader (default partition: %s)",
  async (defaultPartition) => {
    const db = await dueForBoth({ defaultPartition });
    const reader = await holdAsReader(db);
    const writer = await startWriter(db, INSERT_EVENT, { lockTimeout: "500ms" });
    const run = maintainAt(db, inDays(1));
    await sleep(1500);
    expect(await db.exists(partitionOf(-3))).toBe(true);
    await reader.release();
    await run;
    const { written, errors } = await writer.stop();
    expect(errors).toEqual([]);
    expect(await db.count("events")).toBe(30 + written);
    expect([await db.exists(partitionOf(-3)), await db.exists(partitionOf(3))]).toEqual([
      false,
      true,
    ]);
  },
);

test("a step that never gets its locks names who holds them, and the journal keeps the failure", async () => {
  const db = await dueForBoth({ retryTimeout: "300 ms" });
  const { pid } = await holdAsReader(db);
  await expect(maintainAt(db, inDays(1))).rejects.toThrow(`held by process ${pid} (slow report`);
  expect(
    await db.query(`SELECT r.outcome, s.kind, s.attempts > 1 AS retried FROM pgpartition.journal_run r
                      JOIN pgpartition.journal_step s ON s.run_id = r.id WHERE s.error IS NOT NULL`),
  ).toEqual([{ outcome: "blocked", kind: "create-partition", retried: true }]);
});

test("a concurrent detach that was cut off is finished, and its drop too", async () => {
  const db = await dueForBoth({ defaultPartition: false });
  const reader = await holdAsReader(db);
  const run = maintainAt(db, inDays(1)).catch((error) => error);
  await until(() => db.count("pg_inherits WHERE inhdetachpending"));
  await db.query(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity
                   WHERE datname = current_database() AND query LIKE 'ALTER%CONCURRENTLY'`);
  expect((await run).code).toBe("unreachable");
  await reader.release();
  await maintainAt(db, inDays(1));
  expect([await db.exists(partitionOf(-3)), await db.count("events")]).toEqual([false, 30]);
});

test("through PgBouncer the work is done, and no setting or lock stays behind", async (context) => {
  const db = await dueForBoth({ defaultPartition: false });
  const url = await behindPgBouncer(context, db);
  const pooled = await db.connect(url);
  const session = async () =>
    (
      await pooled.query(
        "SELECT pg_backend_pid(), name, setting FROM pg_settings WHERE name !~ '^(application_name|plpgsql)' ORDER BY name",
      )
    ).rows;
  const before = await session();
  await maintainAt({ url }, inDays(1));
  expect((await maintain({ connection: url })).ok).toBe(true);
  expect(await db.exists(partitionOf(-3))).toBe(false);
  expect(await session()).toEqual(before);
  expect(
    await db.count(`pg_locks WHERE locktype = 'advisory' AND pid = ${before[0].pg_backend_pid}`),
  ).toBe(0);
});
