import { expect, test } from "vitest";
import { listSqlFiles, readSqlFile } from "../../../../../../provider/engine/database/sql-files";
import { tableResource } from "../../../../../support/resources";
import { events } from "../../../../../support/tables";
import { createDatabase } from "../../../../../support/test-database";

test("no kind of advisory lock shuts out another, whatever its number", async () => {
  const db = await createDatabase();
  await tableResource(db).up(events());
  const oid = await db.value("SELECT 'events'::regclass::oid::bigint");
  const kinds = [
    "step",
    "analyze",
    "rewrite",
    "claim",
    "task queue",
    "own session",
    "runner",
    "swap",
    "task guard",
  ];
  const keys = [
    ...kinds.map((kind) => `pgpartition.lock_class('${kind}'), ${oid}`),
    `pgpartition.task_lock(${oid})`,
    `${oid}`,
    `0, ${oid}`,
  ];
  const taken = [];
  for (const key of keys) {
    const { rows } = await (await db.connect()).query(`SELECT pg_try_advisory_lock(${key}) AS got`);
    taken.push(rows[0].got);
  }
  expect(taken).toEqual(keys.map(() => true));
  await expect(db.query("SELECT pgpartition.claim('events')")).rejects.toThrow(/another run/);
});

test("each advisory lock in the routines takes its key from that one place", () => {
  const calls = listSqlFiles("routines").flatMap(
    (file) => readSqlFile("routines", file).match(/advisory\w*_lock\(.{24}/g) ?? [],
  );
  expect(calls.length).toBeGreaterThan(7);
  expect(calls.filter((call) => !/\(pgpartition\.(lock_class|task_lock)\(/.test(call))).toEqual([]);
});
