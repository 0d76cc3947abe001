import { expect, test } from "vitest";
import { exampleProject } from "../support/example";
import { loadOrders, ORDERS, startLedger } from "../support/ledger";
import { killTree } from "../support/run-process";
import { installStepGate } from "../support/step-gate";
import { maintainNow } from "../support/resources";
import { createDatabase } from "../support/test-database";

test("conversion, with `pulumi up` killed once the rows are copied", async () => {
  const db = await createDatabase();
  await db.query(ORDERS);
  await loadOrders(db, 20_000, 60);
  const project = await exampleProject("conversion", db.url);
  const [gate, ledger] = [await installStepGate(db), await startLedger(db)];
  await gate.closeAfter(12);
  const killed = project.start("up", "--yes", "--skip-preview");
  expect(await gate.reached(killed.finished)).toBeDefined();
  await killTree(killed.pid);
  await gate.open();
  await project.run("cancel", "--yes");

  expect(await project.up()).toMatch(/held before its cutover/);
  expect(await project.run("up", "--yes", "--config", "cutover=auto")).toMatch(
    /swap public.orders for its new form/,
  );
  const { errors, differing } = await ledger.stop();
  await maintainNow(db);
  expect([errors, await differing(), await differing("orders_original")]).toEqual([[], 0, 0]);
  expect(await db.count("pgpartition.partitions")).toBeGreaterThan(6);
});
