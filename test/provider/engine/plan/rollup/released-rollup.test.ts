import path from "node:path";
import { expect, test } from "vitest";
import { firstRelease } from "../../../../support/first-release";
import { maintainNow } from "../../../../support/resources";
import { runProcess, succeed } from "../../../../support/run-process";
import { day, events, partitionOf } from "../../../../support/tables";
import { createDatabase } from "../../../../support/test-database";

test("the buckets that the first release sealed stay sealed, and take late rows", async (context) => {
  const [released, db] = [firstRelease(context), await createDatabase()];
  const create = (type, args) => {
    const managedBy = { stack: "organization/app/test", hasDependencies: false };
    const script = `require(process.argv[1]).${type}.create(JSON.parse(process.argv[2]))`;
    const inputs = JSON.stringify({ ...args, connection: db.url, managedBy });
    return succeed(
      runProcess(process.execPath, ["-e", script, path.join(released, "dist/provider"), inputs]),
    );
  };
  const write = (rows) =>
    db.query(`INSERT INTO events (created_at)
      SELECT now() - days * interval '1 day' FROM generate_series(0, 5) days, generate_series(1, ${rows})`);
  const table = { name: "events" };
  await create(
    "PartitionedTable",
    events({ start: day(-5) }, { ...table, lockTimeout: "3 seconds" }),
  );
  await write(10);
  await create("Rollup", {
    source: table,
    into: { name: "totals" },
    bucket: "1 day",
    aggregates: { hits: "count(*)" },
  });
  await create("RetentionPolicy", {
    table,
    keep: "2 days",
    action: "drop",
    undoWindow: "0 seconds",
  });
  expect(await db.exists(partitionOf(-3))).toBe(false);

  const hits = () => db.column("SELECT hits::int FROM totals ORDER BY bucket");
  await write(1);
  await maintainNow(db);
  expect(await hits()).toEqual([11, 11, 11, 11, 11, 11]);
  await write(2);
  await db.query("CALL pgpartition.maintain()");
  expect([await hits(), await db.count("pgpartition.inexact_buckets")]).toEqual([
    [13, 13, 13, 13, 13, 13],
    0,
  ]);
});
