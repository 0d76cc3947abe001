import { beforeEach, expect, test } from "vitest";
import { check } from "../../../../../provider/engine/operations/check";
import { maintainNow, PASSES, policyResource, tableResource } from "../../../../support/resources";
import { installStepGate } from "../../../../support/step-gate";
import {
  clearOfMidnight,
  daily,
  day,
  events,
  fillDays,
  partitionOf,
} from "../../../../support/tables";
import { createDatabase } from "../../../../support/test-database";

beforeEach(clearOfMidnight);

const AT_ONCE = { keep: "2 days", undoWindow: "0 seconds" };
const storedRows = async (db) => {
  const tables = await db.column(
    "SELECT relname FROM pg_class WHERE relkind = 'r' AND relname ~ '^events_'",
  );
  return db.count(`(${tables.map((name) => `SELECT FROM ${name}`).join(" UNION ALL ")}) rows`);
};
const problems = async (db) =>
  (await check({ connection: db.url })).findings.map(({ problem }) => problem);

test.for([
  [...PASSES[0], 2, 70],
  [...PASSES[1], 2, 70],
  [...PASSES[1], 5, 60],
])(
  "under %s, a policy whose deployment was killed drops nothing until one ends (%#)",
  async ([, pass, steps, rows]) => {
    const db = await createDatabase();
    await tableResource(db).up(events({ start: day(-6) }));
    await fillDays(db, -6, 0);
    const [gate, policy] = [await installStepGate(db), policyResource(db)];
    await gate.closeAfter(steps);
    const run = policy.up(AT_ONCE);
    await gate.reached(run);
    await gate.cutConnections(run);
    await gate.open();

    await pass(db);
    expect([await db.count("events"), await storedRows(db)]).toEqual([30, rows]);
    expect(await problems(db)).toContain("undeployed-policy");

    await policy.up(AT_ONCE);
    expect([await storedRows(db), await policy.changes(), await problems(db)]).toEqual([
      30,
      false,
      [undefined],
    ]);
  },
);

async function withTableMadeAnew() {
  const db = await createDatabase();
  const create = () =>
    db.query(
      "CREATE TABLE events (created_at timestamptz NOT NULL, note text) PARTITION BY RANGE (created_at)",
    );
  await create();
  const table = await tableResource(db).up({ partitionBy: daily() });
  const policy = await policyResource(db).up(AT_ONCE);
  await db.query("DROP TABLE events");
  await create();
  for (let days = -6; days <= 0; days += 1)
    await db.query(
      `CREATE TABLE ${partitionOf(days)} PARTITION OF events FOR VALUES FROM ('${day(days)}') TO ('${day(days + 1)}')`,
    );
  await fillDays(db, -6, 0);
  return { db, table, policy };
}

test.for(PASSES)(
  "under %s, a table that is made anew loses no row until its policy is deployed again",
  async ([, pass]) => {
    const { db, policy } = await withTableMadeAnew();
    await pass(db);
    await pass(db);
    expect([await db.count("events"), await policy.changes()]).toEqual([70, true]);
    await policy.up();
    expect(await storedRows(db)).toBe(30);
  },
);

test.for([
  [false, 0],
  [{}, 1],
])(
  "a new table keeps the old policy only if its program has one (%j)",
  async ([retention, policies]) => {
    const { db, table } = await withTableMadeAnew();
    await maintainNow(db);
    await table.up({ partitionBy: daily(), retention });
    expect(await db.count("pgpartition.managed_table WHERE policy IS NOT NULL")).toBe(policies);
  },
);
