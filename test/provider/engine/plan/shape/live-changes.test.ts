import { expect, test } from "vitest";
import { converge } from "../../../../../provider/engine/apply/converge";
import { parseTableSpec } from "../../../../../provider/engine/model/spec/table-spec";
import { withDatabase } from "../../../../../provider/engine/operations/connect";
import { tablePlanner } from "../../../../../provider/engine/operations/table";
import { describeSchema } from "../../../../support/describe-schema";
import { witnessLocks } from "../../../../support/lock-witness";
import { tableResource } from "../../../../support/resources";
import { createDatabase } from "../../../../support/test-database";
import { INSERT_EVENT, startWriter } from "../../../../support/writer";
import { BASE, CHANGES } from "./live-changes.cases";

async function built(args) {
  const db = await createDatabase();
  await db.query("CREATE TABLE users (id int PRIMARY KEY); INSERT INTO users VALUES (1), (2)");
  return { db, table: await tableResource(db).up({ ...BASE, ...args }) };
}

const LOADED =
  "SELECT md5(string_agg(concat(id, note, tenant), ',' ORDER BY id)) FROM events WHERE note LIKE 'loaded%'";

test.each(CHANGES)("%s", async (_, a, b, words, history) => {
  const { db, table } = await built(a);
  await db.query(`INSERT INTO events (created_at, note, tenant)
                  SELECT now() - n % 3 * interval '1 day', 'loaded ' || n, (ARRAY['de', 'fr', 'us'])[1 + n / 3 % 3]
                    FROM generate_series(1, 900) n`);
  const loaded = await db.value(LOADED);
  const target = { ...BASE, ...b };
  expect((await table.preview(target)).plan).toMatch(words);

  const witness = await witnessLocks(db);
  const writer = await startWriter(db, INSERT_EVENT, { lockTimeout: "3s" });
  const claimant = { stack: table.stack, holder: table.state.id, takeOver: false };
  const planner = tablePlanner(await parseTableSpec({ name: "events", ...target }), claimant);
  const { plan } = await withDatabase(db.url, (database) =>
    converge(database, planner, { runner: "test", onStep: witness.onStep }),
  );
  const { written, errors } = await writer.stop();

  expect(errors).toEqual([]);
  expect([await db.value(LOADED), await db.count("events")]).toEqual([loaded, 900 + written]);
  expect(plan.steps).toEqual([]);
  expect(witness.steps).toBeGreaterThan(1);
  expect(witness.mismatches).toEqual([]);

  const direct = (await built(b)).db;
  const [changed, expected] = [await describeSchema(db), await describeSchema(direct)];
  if (!history) return expect(changed).toEqual(expected);
  // Those that begin before tomorrow overlap a partition that has rows, or are its default.
  const past = await direct.column(`
    SELECT relid::text FROM pg_partition_tree('events') WHERE EXISTS (
      SELECT FROM pg_partition_ancestors(relid) above JOIN pg_class c ON c.oid = above, pg_get_expr(relpartbound, c.oid) bound
       WHERE bound = 'DEFAULT' OR substring(bound FROM $$FROM \\('(.*?)'$$)::timestamptz < current_date + 1)`);
  const future = expected.filter((line) => !past.includes(line.split(" ")[0]));
  expect(future.join()).toContain("FOR VALUES FROM");
  expect(changed).toEqual(expect.arrayContaining(future));
});
