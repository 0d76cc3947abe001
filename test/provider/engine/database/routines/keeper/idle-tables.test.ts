import { expect, test } from "vitest";
import { maintain } from "../../../../../../provider/engine";
import { policyResource, tableResource } from "../../../../../support/resources";
import { day, events, inDays, partitionOf } from "../../../../../support/tables";
import { createDatabase } from "../../../../../support/test-database";

test("a table passes without a plan only while nothing is due", async () => {
  const db = await createDatabase();
  await tableResource(db).up(events({ start: day(-3) }, { lockTimeout: "3 seconds" }));
  await policyResource(db).up({ keep: "3 days", undoWindow: "0 seconds" });
  const isIdle = async (at = new Date()) =>
    (
      await db.value(
        "SELECT pgpartition.idle_tables(ARRAY(SELECT id FROM pgpartition.managed_table), $1)",
        [at],
      )
    ).length === 1;
  expect([await isIdle(), await isIdle(inDays(1))]).toEqual([true, false]);
  for (const disturbance of [
    ...[-3, -1, 2].map((days) => `DROP TABLE ${partitionOf(days)}`),
    "GRANT SELECT ON events TO PUBLIC",
    "GRANT UPDATE (note) ON events TO PUBLIC",
    "ALTER TABLE ONLY events ALTER note SET STATISTICS 5",
    "ALTER TABLE ONLY events ALTER note SET STORAGE EXTERNAL",
    "ALTER TABLE events ALTER note SET (n_distinct = 5)",
    "ALTER TABLE events REPLICA IDENTITY FULL",
    "ALTER TABLE events_default ADD CONSTRAINT pgpartition_fence CHECK (true)",
    "DROP TABLE events_default",
    `UPDATE pgpartition.managed_table SET policy = jsonb_set(policy, '{keep,duration,days}', '2')`,

    `INSERT INTO events (created_at) VALUES ('${day(3)}')`,
  ]) {
    await db.query(disturbance);
    expect(await isIdle(), disturbance).toBe(false);
    expect((await maintain({ connection: db.url })).tables[0].outcome).toBe("changed");
    await db.query("TRUNCATE events_default");
    expect(await isIdle(), disturbance).toBe(true);
  }
});
