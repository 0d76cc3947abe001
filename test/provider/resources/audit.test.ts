import { describe, expect, test } from "vitest";
import { check } from "../../../provider/engine/operations/check";
import { withDatabase } from "../../../provider/engine/operations/connect";
import { maintain } from "../../../provider/engine/operations/maintain";
import { listInForce, surveyDatabase } from "../../../provider/engine/operations/stack";
import { unmanage } from "../../../provider/engine/operations/unmanage";
import { CHECKOUT } from "../../support/pulumi-project";
import {
  auditOf,
  keepAt,
  maintainNow,
  policyResource,
  rollupResource,
  scheduleResource,
  tableResource,
  taskResource,
} from "../../support/resources";
import { runProcess, succeed } from "../../support/run-process";
import {
  daily,
  day,
  EVENT_COLUMNS,
  events,
  fillDays,
  inDays,
  partitionOf,
  until,
} from "../../support/tables";
import { createDatabase } from "../../support/test-database";
import { startWorker } from "../../support/worker";

const HITS = { bucket: "1 day", aggregates: { hits: "count(*)" } };
const OFTEN = { schedule: "@hourly", runner: "worker" };
const STAGING = "organization/app/staging";

async function deployAll() {
  const db = await createDatabase();
  const table = await tableResource(db).up(events({ start: day(-5) }));
  await fillDays(db, -5, 0);
  const rest = {
    rollup: await rollupResource(db).up(HITS),
    policy: await policyResource(db).up({ keep: "2 days" }),
    schedule: await scheduleResource(db).up(OFTEN),
    task: await taskResource(db).up({
      resourceName: "it's a chore",
      sql: "SELECT 1",
      repeat: "1 hour",
    }),
  };
  return { db, table, ...rest, all: [table, ...Object.values(rest)] };
}

/** Runs the command that a warning ends with, as a shell reads it. */
const follow = (db, warning: string) =>
  succeed(
    runProcess(
      "sh",
      [
        "-c",
        `pgpartition() { "${process.execPath}" "${CHECKOUT}/dist/provider/cli/main.js" "$@"; }; ${warning.split("run: ")[1]}`,
      ],
      { env: { DATABASE_URL: db.url } },
    ),
  );

test("whatever the program has lost is named, and the command that is named ends it and deletes no row", async () => {
  const { db, table, policy, all } = await deployAll();
  expect(await auditOf(all)).toEqual([]);
  expect(await auditOf([table], { deletable: all })).toEqual([]);

  const warnings = await auditOf([table]);
  expect(warnings.map((text) => /has (.*) in force/.exec(text)[1])).toEqual([
    "the retention policy of public.events",
    "the rollup of public.events into public.totals",
    'the schedule "often"',
    `the task "it's a chore"`,
  ]);
  for (const warning of warnings) await follow(db, warning);
  expect([
    await auditOf([table]),
    await db.count("events"),
    await db.count("pgpartition.task"),
    await table.changes(),
  ]).toEqual([[], 60, 0, false]);

  await policy.up();
  const other = await tableResource(db).up(events({}, { name: "other" }));
  const planned = await unmanage({ connection: db.url, table: "events", dryRun: true });
  expect([planned.preview, await db.count("events")]).toEqual([
    expect.stringContaining("ATTACH"),
    30,
  ]);
  await follow(db, (await auditOf([other]))[0]);
  expect([await auditOf([other]), await db.count("events")]).toEqual([[], 60]);
});

test("unmanage leaves a removed partition that awaited its drop, and says what is wrong with its arguments", async () => {
  const db = await createDatabase();
  const args = (partitions) => ({
    columns: EVENT_COLUMNS,
    partitionBy: { type: "list", column: "note", partitions },
    allowDataLoss: ["b"],
    onDelete: "drop",
  });
  const table = await tableResource(db).up(args({ a: ["a"], b: ["b"] }));
  await db.query("INSERT INTO events (note) VALUES ('b')");
  await table.up(args({ a: ["a"] }));
  const end = (options) => unmanage({ connection: db.url, ...options });

  await expect(end({})).rejects.toThrow(/give one of --table/);
  await expect(end({ table: "event" })).rejects.toThrow(/Did you mean/);
  await expect(end({ table: "events", only: "policy" })).rejects.toThrow(/has no retention policy/);
  await expect(end({ task: "none" })).rejects.toThrow(/No task in database/);
  const [, kept] = /stay until you drop them: (.*)\.$/.exec(
    (await end({ table: "events" })).warnings[0],
  );
  await keepAt(db, inDays(1));
  await keepAt(db, inDays(2));
  await table.destroy();
  expect([await db.count(kept), await db.exists("events")]).toEqual([1, true]);
});

test("a deployment forgets a table that is gone and undeclared, and not one that was renamed", async () => {
  const { db, task, schedule } = await deployAll();
  await db.query("ALTER TABLE events RENAME TO log");
  expect(await auditOf([task, schedule], { deploying: true })).toHaveLength(3);
  await db.query("DROP TABLE log");
  await expect(maintainNow(db)).rejects.toThrow(/run: pgpartition unmanage --table public.events$/);
  expect((await auditOf([task, schedule]))[0]).toMatch(/next deployment forgets it/);
  expect(await auditOf([task, schedule], { deploying: true })).toEqual([]);
  await maintainNow(db);
});

test("what a program has lost is still named after its stack is renamed", async () => {
  const { table } = await deployAll();
  table.stack = STAGING;
  expect(await auditOf([table])).toHaveLength(4);
  await table.up();
  expect(await auditOf([table])).toHaveLength(4);
});

test("a resource that is pointed at another table says what becomes of the first", async () => {
  const db = await createDatabase();
  for (const name of ["events", "views"])
    await db.query(`CREATE TABLE ${name} (created_at timestamptz) PARTITION BY RANGE (created_at)`);
  const table = await tableResource(db).up({ partitionBy: daily() });
  const policy = await policyResource(db).up({ keep: "2 days" });
  expect([
    (await table.preview({ name: "views", partitionBy: daily() })).warnings,
    (await policy.preview({ table: { name: "views" }, keep: "2 days" })).warnings,
  ]).toEqual([
    [expect.stringMatching(/^public.events is no longer managed/)],
    [expect.stringMatching(/^public.events loses this retention policy/)],
  ]);
});

test("an unchanged resource is refused once its table is another stack's", async () => {
  const { db, table, policy } = await deployAll();
  await tableResource(db, STAGING).up(events({}, { takeOver: true }));
  for (const each of [table, policy])
    expect(await each.refusal(each.state.inputs)).toMatch(
      /belongs to the stack organization.app.staging/,
    );
});

test("another stack's table is refused under a new name, as a rollup's target, and in its parts", async () => {
  const { db } = await deployAll();
  const list = { type: "list", column: "note", partitions: { a: ["a"] }, subpartitionBy: daily() };
  await tableResource(db, STAGING).up({ name: "own", columns: EVENT_COLUMNS, partitionBy: list });
  expect(
    await rollupResource(db, STAGING).refusal({
      ...HITS,
      source: { name: "own" },
      into: { name: "events" },
    }),
  ).toMatch(/^into: public.events belongs to/);
  expect(await policyResource(db).refusal({ table: { name: "own_a" }, keep: "1 day" })).toMatch(
    /is a partition of public.own/,
  );
  await db.query("ALTER TABLE events RENAME TO log");
  expect(
    await policyResource(db, STAGING).refusal({ table: { name: "log" }, keep: "1 day" }),
  ).toMatch(/public.log belongs to the stack/);
  expect((await unmanage({ connection: db.url, table: "events" })).warnings).toEqual([
    expect.stringContaining(partitionOf(-5)),
  ]);
});

test("a layout that the program has lost is ended without the policy that it still has", async () => {
  const { db, all } = await deployAll();
  await follow(db, (await auditOf(all.slice(1)))[0]);
  expect([await auditOf(all.slice(1)), await db.count("events")]).toEqual([[], 30]);
});

describe("taking over", () => {
  const inForce = async (db) =>
    (await withDatabase(db.url, listInForce))
      .map(({ kind, stack }) => `${kind} ${stack.split("/")[2]}`)
      .sort();

  test("ends the first stack's tasks and schedule with its last table", async () => {
    const { db } = await deployAll();
    await tableResource(db).up(events({}, { name: "other" }));
    const [first, second] = [tableResource(db, STAGING), tableResource(db, STAGING)];
    await first.up(events({}, { takeOver: true }));
    expect(await inForce(db)).toEqual([
      "rollup staging",
      "schedule test",
      "table staging",
      "table test",
      "task test",
    ]);
    expect(await auditOf([first])).toEqual([
      expect.stringMatching(/has the rollup/),
      expect.stringMatching(/also has the layout of public.other, the schedule "often", the task/),
    ]);

    second.next = second.inputs(events({}, { name: "other", takeOver: true }));
    expect((await auditOf([first, second]))[1]).toMatch(/also ends the schedule "often", the task/);
    await second.up(second.next);
    expect([await inForce(db), await db.count("pgpartition.task WHERE state = 'planned'")]).toEqual(
      [["rollup staging", "table staging", "table staging"], 0],
    );
  });

  test("one table of a copy ends all that could act for the original", async () => {
    const { db } = await deployAll();
    await tableResource(db).up(events({}, { name: "other" }));
    await policyResource(db).up({ table: { name: "other" }, keep: "1 day" });
    await db.query("UPDATE pgpartition.stack SET database_id = 'of the original'");
    const staging = tableResource(db, STAGING);
    staging.next = staging.inputs(events({}, { takeOver: true }));
    expect((await auditOf([staging]))[1]).toMatch(
      /also ends the retention policy of public.other, the schedule/,
    );
    await staging.up(staging.next);
    expect(await inForce(db)).toEqual(["rollup staging", "table staging", "table test"]);
  });

  test("a restored database that its stack goes on using is no copy", async () => {
    const { db, all } = await deployAll();
    await db.query("UPDATE pgpartition.stack SET database_id = 'of the original'");
    await auditOf(all, { deploying: true });
    expect(
      (await withDatabase(db.url, (database) => surveyDatabase(database, STAGING))).copied,
    ).toEqual([]);
  });
});

describe("two owners", () => {
  async function twoOwners(sharesRole: boolean) {
    const db = await createDatabase();
    const [shared, red, blue] = [
      await db.createRole(),
      await db.createRole(),
      await db.createRole(),
    ];
    await db.asSuperuser(`CREATE SCHEMA red AUTHORIZATION ${red.name}; CREATE SCHEMA blue AUTHORIZATION ${blue.name};
      CREATE SCHEMA pgpartition AUTHORIZATION ${(sharesRole ? shared : red).name}; ALTER ROLE ${shared.name} NOLOGIN;
      ${sharesRole ? `GRANT ${shared.name} TO ${red.name}, ${blue.name}` : ""}`);
    const deploy = (role, schema) =>
      tableResource(role, `organization/${schema}/prod`).up(events({ start: day(-3) }, { schema }));
    const tables = [await deploy(red, "red")];
    if (!sharesRole) {
      const { message } = await deploy(blue, "blue").catch((error) => error);
      await db.asSuperuser(message.split("Run: ")[1]);
    }
    tables.push(await deploy(blue, "blue"));
    return { db, red, blue, tables };
  }

  test.for([true, false])(
    "each deploy, maintain and check their own, with a shared role (%s) or the grant that is advised",
    async (sharesRole) => {
      const { db, red, blue, tables } = await twoOwners(sharesRole);
      const session = await db.connect(blue.url);
      await expect(session.query("SELECT FROM red.events")).rejects.toThrow(/permission denied/);
      expect(await auditOf([tables[0]])).toEqual([
        expect.stringContaining(`"${blue.name}" can write to the pgpartition schema`),
      ]);

      await fillDays(session, -3, 9, 1, "blue.events");
      await policyResource(blue, tables[1].stack).up({
        table: { schema: "blue", name: "events" },
        keep: "1 day",
        undoWindow: "0 seconds",
      });
      await db.asSuperuser(`DROP TABLE red.${partitionOf(1)}`);
      await session.query("CALL pgpartition.maintain()");
      const result = await maintain({ connection: blue.url });
      expect([result.ok, result.tables.map(({ schema }) => schema)]).toEqual([true, ["blue"]]);
      expect((await check({ connection: blue.url })).findings).toEqual([
        { job: "blue.events", status: "ok" },
      ]);
      expect((await check({ connection: red.url })).status).not.toBe("ok");
      expect(
        (await session.query("SELECT FROM pgpartition.tables, pgpartition.partitions")).rowCount,
      ).toBeGreaterThan(0);
    },
  );

  test("a worker leaves the other's tasks, declared or queued", async () => {
    const { db, red, blue, tables } = await twoOwners(true);
    const ranAs = () =>
      db.asSuperuser(
        "SELECT name, output FROM pgpartition.task WHERE state <> 'planned' AND stop IS NOT NULL ORDER BY name",
      );
    await taskResource(red, tables[0].stack).up({
      resourceName: "declared",
      sql: "SELECT current_user",
    });
    for (const [name, role] of [
      ["queued", red],
      ["own", blue],
    ])
      await (
        await db.connect(role.url)
      ).query(
        `INSERT INTO pgpartition.task (name, input) VALUES ('${name}', 'SELECT current_user')`,
      );

    await db.asSuperuser("DROP TABLE red.events");
    await maintainNow(blue);
    await db.asSuperuser(
      `UPDATE pgpartition.managed_table SET spec = NULL, stack = NULL WHERE schema_name = 'red'`,
    );
    await startWorker(blue.url);
    await until(async () => (await ranAs()).length > 0);
    await startWorker(red.url);
    await until(async () => (await ranAs()).length === 3);
    expect((await ranAs()).map(({ output }) => output.includes(blue.name))).toEqual([
      false,
      true,
      false,
    ]);
  });
});
