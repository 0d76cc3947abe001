import { expect, test } from "vitest";
import { Overview } from "../../../provider/resources/overview";
import { RESOURCES } from "../../../provider/resources/all-resources";
import { databaseFor } from "../../../provider/pulumi/stack-database";
import { splitInputs } from "../../../provider/pulumi/state";
import { policyResource, tableResource } from "../../support/resources";
import { events, partitionOf } from "../../support/tables";
import { createDatabase } from "../../support/test-database";

test("one reading of a stack finds the same drift as a plan for each resource, and spares the others theirs", async () => {
  const db = await createDatabase();
  const resources = [];
  for (let at = 0; at < 8; at += 1) {
    const checks = [{ name: "small", expression: `id < ${at + 1}` }];
    resources.push(await tableResource(db).up({ ...events({}, { checks }), name: `t${at}` }));
  }
  resources.push(await policyResource(db).up({ table: { name: "t0" }, keep: "9 days" }));
  await db.query(`DROP TABLE ${partitionOf(1, "t1")}; ALTER TABLE t2 DROP CONSTRAINT small; DROP TABLE t3;
    UPDATE pgpartition.managed_table SET spec = jsonb_set(spec, '{layout,premake}', '1') WHERE table_name = 't4'`);

  const database = databaseFor(db.url, () => undefined);
  const read = database.read.bind(database);
  const drifts = async (overview?) => {
    let readings = 0;
    database.read = (work) => ((readings += 1), read(work));
    const found = [];
    for (const { type, state } of resources)
      found.push(
        await RESOURCES[type].diff(state.id, splitInputs(state.inputs), {
          connect: () => database,
          overview,
        }),
      );
    return { found, readings };
  };
  const [alone, together] = [await drifts(), await drifts(new Overview())];
  expect(together.found).toEqual(alone.found);
  expect(together.found.map(Boolean)).toEqual([
    false,
    true,
    true,
    true,
    true,
    false,
    false,
    false,
    false,
  ]);
  expect([alone.readings, together.readings]).toEqual([9, 5]);
});
