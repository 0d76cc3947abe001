import { describe, expect, test } from "vitest";
import { policyResource, RUNNERS, tableResource } from "../../../../support/resources";
import { daily, day, events, fillDays } from "../../../../support/tables";
import { createDatabase } from "../../../../support/test-database";

/** Three weeks of days up to today, with the same amount of rows in each day. */
async function weeksOfDays(policy) {
  const db = await createDatabase();
  const layout = {
    interval: "weekly",
    start: day(-21),
    premake: 0,
    subpartitionBy: daily({ start: day(-21), premake: 0 }),
  };
  await tableResource(db).up(
    events(layout, { primaryKey: undefined, defaultPartition: false, lockTimeout: "5 seconds" }),
  );
  await fillDays(db, -21, 0, 3000);
  await policyResource(db).up({ keep: "1 year", undoWindow: "0 seconds" });
  await db.query("UPDATE pgpartition.managed_table SET policy = policy || $1", [policy]);
  const daysLeft = () =>
    db.column("SELECT DISTINCT current_date - created_at::date FROM events ORDER BY 1");
  return { db, daysLeft };
}

const upTo = (days: number) => Array.from({ length: days }, (_, at) => at);

describe.each(RUNNERS)("with weeks of days, %s", (_, run) => {
  test("counts the weeks for keepPartitions, and leaves each of them whole", async () => {
    const { db, daysLeft } = await weeksOfDays({ keepPartitions: 2 });
    await run(db);
    expect(await daysLeft()).toEqual(
      upTo(7 + (await db.value("SELECT extract(isodow FROM now())::int"))),
    );
  });

  test("takes for maxSize the oldest days, and no more than it has to", async () => {
    const { db, daysLeft } = await weeksOfDays({});
    await db.query(`UPDATE pgpartition.managed_table SET policy = policy || jsonb_build_object('maxBytes', (
      SELECT 3.5 * max(total_bytes) FROM pgpartition.partitions WHERE is_leaf))`);
    await run(db);
    await run(db);
    expect(await daysLeft()).toEqual(upTo(3));
  });
});
