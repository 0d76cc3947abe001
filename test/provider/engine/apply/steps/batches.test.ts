import { expect, test } from "vitest";
import { maintain } from "../../../../../provider/engine";
import { tableResource } from "../../../../support/resources";
import { installStepGate } from "../../../../support/step-gate";
import { day, events, partitionOf } from "../../../../support/tables";
import { createDatabase } from "../../../../support/test-database";

const MANY = events({ start: day(-157) });

test("many partitions are made in a few transactions, each with its line in the journal", async () => {
  const db = await createDatabase();
  await tableResource(db).up(MANY);
  expect(
    await db.query(
      "SELECT count(*)::int AS steps, count(DISTINCT xmin::text)::int AS commits FROM pgpartition.journal_step WHERE kind = 'create-partition'",
    ),
  ).toEqual([{ steps: 160, commits: 4 }]);
});

test("one partition that fails is named, and the rest of its batch is made", async () => {
  const db = await createDatabase();
  const onCreate = `SELECT 1 / ('{partition}' <> 'public.${partitionOf(-80)}')::int`;
  await expect(tableResource(db).up({ ...MANY, partitionTemplate: { onCreate } })).rejects.toThrow(
    `create partition public.${partitionOf(-80)}: division by zero`,
  );
  expect(await db.partitions("events")).toHaveLength(160);
});

test("cut off between batches, and then run twice at once, it leaves no stray table", async () => {
  const db = await createDatabase();
  const gate = await installStepGate(db);
  await gate.closeAfter(60);
  const run = tableResource(db).up(MANY);
  await gate.reached(run);
  await gate.cutConnections(run);
  await gate.open();
  await gate.remove();
  await Promise.all([maintain({ connection: db.url }), maintain({ connection: db.url })]);
  expect([
    (await db.partitions("events")).length,
    await db.count("pg_tables WHERE schemaname = 'public'"),
  ]).toEqual([161, 162]);
});
