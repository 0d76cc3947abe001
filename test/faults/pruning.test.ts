import { expect, onTestFinished, test } from "vitest";
import { startEmbeddedServer } from "../support/embedded-server";
import { policyResource, tableResource } from "../support/resources";
import { day, tenants } from "../support/tables";
import { createDatabase } from "../support/test-database";

/** A server that leaves out the default partition for `key IS NOT NULL AND (... OR ...)`. */
async function faultyDatabase() {
  const server = await startEmbeddedServer({ version: "14" });
  onTestFinished(server.stop);
  return createDatabase(server.url);
}

test("a preview counts the rows of a default partition that a new layout puts past retention", async () => {
  const db = await faultyDatabase();

  const table = await tableResource(db).up(tenants({ bank: ["bank", "insurer"], shops: ["shop"] }));
  const policy = await policyResource(db).up({ keep: "2 days", overrides: { bank: "7 years" } });
  await db.query(`INSERT INTO events (created_at, note) VALUES ('${day(-9)}', 'insurer')`);
  const properties = table.inputs(tenants({ bank: ["bank"], shops: ["shop", "insurer"] }));
  const { plan } = await policy.preview(undefined, undefined, {
    table: { properties, id: table.state.id },
  });
  expect(plan).toMatch(/about 1 row: detached now/);
});
