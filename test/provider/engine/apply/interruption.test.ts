import { expect, test } from "vitest";
import { cli, startCli } from "../../../support/cli";
import { policyResource, tableResource } from "../../../support/resources";
import { killTree } from "../../../support/run-process";
import { installStepGate } from "../../../support/step-gate";
import { day, events, fillDays, fingerprint, partitionOf } from "../../../support/tables";
import { createDatabase } from "../../../support/test-database";

/** A table with two partitions to create and two to drop. */
async function behindSchedule(defaultPartition) {
  const db = await createDatabase();
  await tableResource(db).up(
    events({ start: day(-4) }, { defaultPartition, lockTimeout: "5 seconds" }),
  );
  await policyResource(db).up({ keep: "4 days", undoWindow: "0 seconds" });
  await db.query(`DROP TABLE ${partitionOf(1)}, ${partitionOf(2)};
                  UPDATE pgpartition.managed_table SET policy = jsonb_set(policy, '{keep,duration,days}', '2')`);
  await fillDays(db, -4, defaultPartition ? 1 : 0);
  return db;
}

const outcome = async (db) => [
  // A drain that meets the snapshot of this test's polling holds the default partition that it replaces.
  (await db.relations()).filter((name) => !/\.(replaced_|pgpartition_held_)/.test(name)),
  await fingerprint(db),
  await db.count("pgpartition.expired_partition"),
];

async function cleanOutcome(defaultPartition) {
  const db = await behindSchedule(defaultPartition);
  expect((await cli(db, "maintain")).code).toBe(0);
  return outcome(db);
}

test.each([true, false])(
  "maintain killed at each step ends as one clean run does (default partition: %s)",
  async (defaultPartition) => {
    const expected = await cleanOutcome(defaultPartition);
    for (let passes = 0; passes < 6; passes += 1) {
      const db = await behindSchedule(defaultPartition);
      const gate = await installStepGate(db);
      await gate.closeAfter(passes);
      const run = startCli({ DATABASE_URL: db.url }, "maintain");
      expect(await gate.reached(run.finished)).toBeDefined();
      await killTree(run.pid);
      await gate.cutConnections();
      await gate.open();
      await gate.remove();
      expect((await cli(db, "maintain")).code).toBe(0);
      expect(await outcome(db)).toEqual(expected);
    }
  },
);

test.each([true, false])(
  "three runs at once end as one does (default partition: %s)",
  async (defaultPartition) => {
    const db = await behindSchedule(defaultPartition);
    const runs = await Promise.all([1, 2, 3].map(() => cli(db, "maintain")));
    expect(runs.map(({ code, stderr }) => [code, stderr])).toEqual(Array(3).fill([0, ""]));
    expect(await outcome(db)).toEqual(await cleanOutcome(defaultPartition));
  },
);

test("a first `up` cut off at each step is finished by the next", async () => {
  const clean = await createDatabase();
  await tableResource(clean).up(events());
  for (let passes = 0; passes < 5; passes += 1) {
    const db = await createDatabase();
    const gate = await installStepGate(db);
    await gate.closeAfter(passes);
    const run = tableResource(db).up(events());
    expect(await gate.reached(run)).toBeDefined();
    await gate.cutConnections(run);
    await expect(run).rejects.toThrow(/carries on where it stopped/);
    await gate.open();
    await gate.remove();
    await tableResource(db).up(events());
    expect(await db.relations()).toEqual(await clean.relations());
  }
});
