import { describe, expect, test } from "vitest";
import { readRecord } from "../../../../../provider/engine/report/plan-record";
import { maintainNow, policyResource, tableResource } from "../../../../support/resources";
import {
  daily,
  day,
  EVENT_COLUMNS,
  events,
  fillDays,
  ids,
  tenants,
} from "../../../../support/tables";
import { createDatabase } from "../../../../support/test-database";

/** What a policy's preview says will go, when its table is deployed with it. */
async function foreseen(table, tableArgs, policy, policyArgs) {
  const { plan, record } = await policy.preview(policyArgs, undefined, {
    table: { properties: table.inputs(tableArgs), id: table.state?.id },
  });
  const { losses = [], inspected } = readRecord(record);
  expect(inspected).toBe(true);
  return { plan, rows: losses.reduce((sum, { rows }) => sum + rows, 0) };
}

async function expectAsForeseen(db, table, tableArgs, policy, policyArgs) {
  const { rows } = await foreseen(table, tableArgs, policy, policyArgs);
  const before = await db.count("events");
  await table.up(tableArgs);
  await policy.up(policyArgs);
  await maintainNow(db);
  expect(before - (await db.count("events"))).toBe(rows);
  return rows;
}

const SLOW = { lockTimeout: "3 seconds" };

test("a policy on a table that is about to be adopted counts in that table's zone", async () => {
  const db = await createDatabase();
  await db.query(`CREATE TABLE events (created_at timestamp) PARTITION BY RANGE (created_at);
    ${[-4, -3, -2, -1, 0, 1].map((at) => `CREATE TABLE d${at + 4} PARTITION OF events FOR VALUES FROM ('${day(at)}') TO ('${day(at + 1)}')`).join(";")};
    INSERT INTO events SELECT current_date - n FROM generate_series(0, 4) n`);
  // One of the two zones is always on another day than UTC.
  const timeZone = new Date().getUTCHours() < 11 ? "Etc/GMT+12" : "Etc/GMT-14";
  const rows = await expectAsForeseen(
    db,
    tableResource(db),
    { partitionBy: daily({ timeZone }), ...SLOW },
    policyResource(db),
    { keep: "2 days" },
  );
  expect(rows).toBe(timeZone === "Etc/GMT+12" ? 1 : 3);
});

test.each([
  ["by age", daily(), { keep: "3 days" }, 60],
  [
    "by count, with a hold",
    daily(),
    { keepPartitions: 2, holds: [{ from: day(-5), to: day(-4) }] },
    70,
  ],
  [
    "with an override",
    {
      type: "list",
      column: "note",
      partitions: { first: ["-9:1"] },
      subpartitionBy: daily({ start: day(-9) }),
    },
    { keep: "3 days", overrides: { first: "1 year" } },
    59,
  ],
  ["by integer", { type: "integer", column: "id", interval: 20 }, { keep: 50 }, 39],
])(
  "a policy on a table that is about to be converted counts its rows: %s",
  async (_, partitionBy, limits, expected) => {
    const db = await createDatabase();
    await db.query(
      "CREATE TABLE events (id serial PRIMARY KEY, created_at timestamptz NOT NULL, note text NOT NULL)",
    );
    await fillDays(db, -9, 0);
    const args = { partitionBy, convert: { method: "copy", widenUniqueKeys: true }, ...SLOW };
    const levels = [
      partitionBy.type === "list" ? { type: "list", labels: ["first"] } : {},
      { type: partitionBy.type === "integer" ? "integer" : "time" },
    ].filter(({ type }) => type);
    expect(
      await expectAsForeseen(db, tableResource(db), args, policyResource(db), {
        ...limits,
        levels,
      }),
    ).toBe(expected);
  },
);

describe("a change to the table alone shows the rows that it puts past retention", () => {
  const listed = (partitions) => tenants(partitions, SLOW);
  const encoded = (encoding) => ({
    columns: [{ name: "created_at", type: "bigint" }],
    partitionBy: daily({ encoding }),
    ...SLOW,
  });
  const OLD_ROWS = `INSERT INTO events (created_at, note) SELECT now() - n * interval '1 day', unnest('{bank,insurer}'::text[]) FROM generate_series(0, 9) n`;

  test.each([
    [
      "a list value that moves",
      listed({ bank: ["bank", "insurer"], shops: ["shop"] }),
      listed({ bank: ["bank"], shops: ["shop", "insurer"] }),
      { overrides: { bank: "7 years" } },
      OLD_ROWS,
      7,
    ],
    [
      "a list value that is no longer declared",
      listed({ bank: ["bank", "insurer"] }),
      listed({ bank: ["bank"] }),
      { overrides: { bank: "7 years" } },
      OLD_ROWS,
      7,
    ],
    [
      "an encoding",
      encoded("epoch-milliseconds"),
      encoded("epoch-microseconds"),
      {},
      "INSERT INTO events SELECT extract(epoch FROM now()) * 1000 FROM generate_series(1, 5)",
      5,
    ],
  ])("%s", async (_, before, after, limits, fill, expected) => {
    const db = await createDatabase();
    const table = await tableResource(db).up(before);
    const policy = await policyResource(db).up({ keep: "2 days", ...limits });
    await db.query(fill);
    await maintainNow(db);
    expect(readRecord((await table.preview(after)).record).losses).toEqual([
      { of: "rows", rows: expected },
    ]);
    expect(await expectAsForeseen(db, table, after, policy, policy.state.inputs)).toBe(expected);
  });
});

test("a plan that could not read the keys does not pass for one that found nothing", async () => {
  const db = await createDatabase();
  await tableResource(db).up(ids());
  await db.query(
    "INSERT INTO ids VALUES (1); ALTER TABLE ids ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY",
  );
  await maintainNow(db);
  expect(
    readRecord((await policyResource(db).preview({ table: { name: "ids" }, keep: 10 })).record)
      .inspected,
  ).toBe(false);
});

test("a table that expects a policy gets no partitions that it would expire, and the policy makes any that it does want", async () => {
  const db = await createDatabase();
  const table = await tableResource(db).up({
    ...events({ interval: "hourly", start: "2020-01-01" }),
    retention: { keep: "3 hours" },
  });
  expect(await db.partitions("events")).toHaveLength(7);
  await policyResource(db).up({ keep: "10 hours" });
  expect((await db.partitions("events")).length).toBeGreaterThanOrEqual(14);
  expect(await table.changes({ ...table.state.inputs, retention: { keep: "10 hours" } })).toBe(
    false,
  );
});

test("after a failed deployment, a delete goes by the more careful of the two onDeletes", async () => {
  const db = await createDatabase();
  const old = await tableResource(db).up(events({}, { onDelete: "drop" }));
  await db.query("INSERT INTO events (note) VALUES ('')");
  const renamed = tableResource(db);
  await expect(
    renamed.up(
      events({}, { onDelete: "keep", checks: [{ name: "said", expression: "note <> ''" }] }),
    ),
  ).rejects.toThrow(/said/);
  await old.destroy();
  await renamed.destroy();
  expect(await db.count("events")).toBe(1);
});

test.each([
  [{ grace: "1 year" }, { grace: "1 day" }, 20],
  [{ undoWindow: "30 days" }, {}, 20],
  [{ grace: "1 day" }, { grace: "1 year" }, undefined],
])("going from %j to %j is a loss if it brings a drop forward", async (before, after, rows) => {
  const db = await createDatabase();
  await tableResource(db).up(events({ start: day(-5) }, SLOW));
  await fillDays(db, -5, 0);
  const policy = await policyResource(db).up({ keep: "3 days", ...before });
  expect(
    readRecord((await policy.preview({ keep: "3 days", ...after })).record).losses?.[0].rows,
  ).toBe(rows);
});

test("a column that only held rows have values in is a loss", async () => {
  const db = await createDatabase();
  const table = await tableResource(db).up(events({ start: day(-9) }, SLOW));
  await fillDays(db, -9, -5);
  await policyResource(db).up({ keep: "2 days" });
  const narrower = { ...SLOW, columns: EVENT_COLUMNS.slice(0, 2), allowDataLoss: ["note"] };
  const { record } = await table.preview(events({ start: day(-9) }, narrower));
  expect([await db.count("events"), readRecord(record).losses]).toEqual([0, [{ of: "column" }]]);
});
