import { expect, test } from "vitest";
import {
  maintainNow,
  PASSES,
  policyResource,
  rollupResource,
  tableResource,
} from "../support/resources";
import { createOrders, prepareUse, USES } from "../support/rewrite-uses";
import { installStepGate } from "../support/step-gate";
import { daily, day, events, fillDays, partitionOf } from "../support/tables";
import { createDatabase } from "../support/test-database";

/** Each role that may not read all of `orders`, though the default privileges give it every new table. */
async function createOutsiders(db) {
  const [stranger, former] = [await db.createRole(), await db.createRole()];
  for (const kind of ["TABLES", "SCHEMAS", "ROUTINES"])
    await db.query(`ALTER DEFAULT PRIVILEGES GRANT ALL ON ${kind} TO ${stranger.name}`);
  await db.query(`ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO ${former.name}`);
  return { stranger, former };
}

/** The relations, other than `except`, of which a role can read a row, or could if they had one. */
async function readableBy(db, role, except = "regions") {
  const session = await db.connect(role.url);
  await session.query("SET lock_timeout = '20ms'");
  const names = await db.column(`
    SELECT oid::regclass::text FROM pg_class
    WHERE relkind IN ('r', 'p', 'v', 'f') AND oid >= 16384 AND relname NOT IN ('gate', '${except}') ORDER BY 1`);
  const open = [];
  for (const name of names) {
    const refusal = await session.query(`SELECT FROM ${name} LIMIT 1`).then(
      () => undefined,
      ({ code }) => code,
    );
    // The step that is stopped may hold its lock.
    if (
      refusal === "55P03"
        ? await db.value("SELECT has_any_column_privilege($1, $2, 'SELECT')", [role.name, name])
        : !refusal
    )
      open.push(name);
  }
  await session.end();
  return open;
}

const revokeEverywhere = (db, role) =>
  db.query(`REVOKE ALL ON ALL TABLES IN SCHEMA public FROM ${role.name}`);

const HOLDING = {
  "an expiry": {
    from: USES["a drain"].from,
    before: USES["a drain"].table,
    policy: () => ({ tiers: [], keep: "2 days" }),
  },
};

test.for(Object.entries({ ...USES, ...HOLDING }))(
  "no outsider reads any table, in any step of %s",
  async ([, use]) => {
    const db = await createDatabase();
    const { stranger, former } = await createOutsiders(db);
    const work = await prepareUse(db, use, 60, { lockTimeout: "2 seconds", undoWindow: "1 day" });
    await revokeEverywhere(db, stranger);
    // With this, even a few rows move by a rewrite.
    await db.query(
      "CREATE PUBLICATION watching FOR TABLE orders WITH (publish_via_partition_root)",
    );
    const gate = await installStepGate(db);

    await gate.closeAtNewStep();
    const run = work.change();
    let stops = 0;
    for (; await gate.reached(run); stops += 1) {
      expect(await readableBy(db, stranger)).toEqual([]);
      await gate.letPass(await gate.stoppedStep());
      await gate.open();
      await gate.closeAtNewStep();
    }
    await gate.open();
    await run;
    expect([stops >= (use.direct ? 10 : 1), await readableBy(db, stranger)]).toEqual([true, []]);

    // What stays attached keeps the grants that it was made with.
    await db.query(`REVOKE ALL ON orders FROM ${former.name}`);
    await db.query("CALL pgpartition.maintain()");
    const attached = await db.column("SELECT relid::text FROM pg_partition_tree('orders')");
    expect((await readableBy(db, former)).filter((name) => !attached.includes(name))).toEqual([]);
  },
);

test.for(PASSES)(
  "a pass of %s takes a revoke to a copy that waits for its swap, and to its log",
  async ([, pass]) => {
    const db = await createDatabase();
    const { former } = await createOutsiders(db);
    await createOrders(db, "id, created_at");
    await db.query("INSERT INTO orders (amount) VALUES (1)");
    const args = (cutover) => ({
      name: "orders",
      partitionBy: daily(),
      convert: { method: "copy", cutover },
    });
    const table = await tableResource(db).up(args("hold"));
    expect((await readableBy(db, former)).length).toBeGreaterThan(3);

    await db.query(`REVOKE ALL ON orders FROM ${former.name}`);
    await pass(db);
    expect(await readableBy(db, former)).toEqual([]);

    await db.query(`GRANT SELECT ON orders TO ${former.name}`);
    await table.up(args("auto"));
    expect(await readableBy(db, former)).toContain("orders");
  },
);

async function withDetachedRows(action = "detach") {
  const db = await createDatabase();
  const analyst = await db.createRole();
  const args = (grants) => events({ start: day(-4) }, { grants });
  const table = await tableResource(db).up(args([{ role: analyst.name, privileges: ["select"] }]));
  await fillDays(db, -4, 0);
  const policy = await policyResource(db).up({ keep: "2 days", action });
  expect(await readableBy(db, analyst)).toContain(partitionOf(-4));
  return { db, analyst, policy, revoke: () => table.up(args([])) };
}

test("a grant that the program takes away goes from detached tables at once, but for someone's own", async () => {
  const { db, analyst, revoke } = await withDetachedRows();
  const archivist = await db.createRole();
  await db.query(`GRANT SELECT ON ${partitionOf(-4)} TO ${archivist.name}`);
  await revoke();
  await maintainNow(db);
  expect([await readableBy(db, analyst), await readableBy(db, archivist)]).toEqual([
    [],
    [partitionOf(-4)],
  ]);
});

test("row security that the table gains closes its held tables, which get their grants back when they return", async () => {
  const { db, analyst, policy } = await withDetachedRows("drop");
  await db.query(
    "ALTER TABLE events ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON events USING (note LIKE '%:1')",
  );
  await maintainNow(db);
  expect(await readableBy(db, analyst)).not.toContain(partitionOf(-4));

  await policy.destroy();
  const session = await db.connect(analyst.url);
  expect((await session.query(`SELECT FROM ${partitionOf(-4)}`)).rowCount).toBe(1);
});

test("a rollup's target is open to those who read all of the source, and says when it is open to more", async () => {
  const db = await createDatabase();
  const { stranger, former } = await createOutsiders(db);
  await tableResource(db).up(events());
  await revokeEverywhere(db, stranger);
  const rollup = await rollupResource(db).up({ bucket: "1 day", aggregates: { hits: "count(*)" } });
  expect(await readableBy(db, stranger)).toEqual([]);
  expect(await readableBy(db, former)).toContain("totals");

  await db.query("ALTER TABLE events ENABLE ROW LEVEL SECURITY");
  await maintainNow(db);
  expect(await readableBy(db, former)).not.toContain("totals");
  expect((await rollup.preview()).warnings).toEqual([]);

  await db.query(`GRANT SELECT ON totals TO ${stranger.name}`);
  await maintainNow(db);
  expect((await rollup.preview()).warnings.join()).toContain(
    `${stranger.name} can read every group`,
  );
});
