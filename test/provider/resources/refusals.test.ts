import { expect, test } from "vitest";
import { PULUMI_UNKNOWN } from "../../../provider/pulumi/unknown-values";
import { policyResource, tableResource } from "../../support/resources";
import { daily, day, EVENT_COLUMNS, events, fillDays, ids } from "../../support/tables";
import { createDatabase } from "../../support/test-database";

const withColumn = (column) =>
  events({}, { columns: [...EVENT_COLUMNS, { name: "x", type: "int", ...column }] });
const PARTITIONED =
  "CREATE TABLE events (id bigint, created_at timestamptz, note text) PARTITION BY";

test.each([
  ["", withColumn({ type: "jsno" }), /columns\[3\].type: type "jsno" does not exist/],
  ["", withColumn({ type: "varchar(0)" }), /columns\[3\].type: length/],
  ["", withColumn({ default: "'many'" }), /columns\[3\].default: invalid input syntax/],
  ["", withColumn({ default: "noww()" }), /columns\[3\].default: function noww\(\) does not exist/],
  [
    "",
    events({}, { checks: [{ name: "c", expression: "id + 1" }] }),
    /checks\[0\].expression: .*must be type boolean/,
  ],
  [
    "",
    events({ column: "note" }, { primaryKey: undefined }),
    /"note" has the type text. The layout "time" needs a date/,
  ],
  ["", events({ column: "id" }), /"id" has the type bigint, which needs the layout "integer"/],
  [
    "",
    { ...ids({}, "date"), partitionBy: daily({ column: "id", interval: "hourly" }) },
    /is a date, which cannot be cut into 1 hour/,
  ],
  ["", events({ interval: "1 second", start: "2000-01-01" }), /more than 10,000 new partitions/],
  ["", events({ interval: "1 second", premake: "1 year" }), /more than 10,000 new partitions/],
  ["", events({ interval: "1000 years", premake: 9000 }), /beyond the year 9000/],
  ["", ids({ start: 40_000 }, "smallint"), /partitionBy.start: 40000 does not fit/],
  ["CREATE TABLE events (created_at timestamptz)", events(), /exists and is not partitioned/],
  ["CREATE VIEW events AS SELECT 1", events(), /exists and is not a table/],
  [`${PARTITIONED} LIST (note)`, events(), /partitioned by list \(note\)/],
  [`${PARTITIONED} RANGE (id)`, events(), /partitioned by range \(id\).*never replaced.*convert/],
  [
    `${PARTITIONED} RANGE (created_at)`,
    { name: "Events", partitionBy: daily() },
    /"Events" does not exist.*Did you mean "events"/,
  ],
])("check refuses what would fail, and nothing changes (%#)", async (setup, args, message) => {
  const db = await createDatabase();
  await db.query(setup);
  const [before, table] = [await db.relations(), tableResource(db)];
  expect(await table.refusal(args)).toMatch(message);
  await expect(table.provider.create(table.inputs(args))).rejects.toThrow(message);
  expect(await db.relations()).toEqual(before);
});

test.each([
  [{ keep: "30" }, /keep: "30" has no unit.*"30 days"/],
  [{ keep: 30 }, /keep: "30" has no unit/],
  [{ keep: "0 days" }, /keep: must be more than zero/],
  [{ keep: "1m" }, /ambiguous/],
  [{ keep: "1 day", action: null }, /action: is required. Set it to "drop" or "detach"/],
  [{ keep: "1 day", undowindow: "1 day" }, /Did you mean "undoWindow"/],
  [
    { keep: "1 day", table: { name: "ids" } },
    /is a duration, but the table is partitioned by integer/,
  ],
  [{ keep: "1 day", table: { name: "event" } }, /does not exist.*Did you mean "events"/],
])("check refuses the policy %j", async (args, message) => {
  const db = await createDatabase();
  await tableResource(db).up(events());
  await tableResource(db).up(ids());
  expect(await policyResource(db).refusal(args)).toMatch(message);
});

test("each missing privilege is named with the statement that grants it, and that is enough", async () => {
  const db = await createDatabase();
  const role = await db.createRole();
  await db.query(`CREATE SCHEMA app; ${PARTITIONED} RANGE (created_at)`);
  const granted = [];
  for (const args of [events({}, { schema: "app" }), { partitionBy: daily() }]) {
    const table = tableResource(role);
    for (let refusal; granted.length < 9 && (refusal = await table.refusal(args));) {
      granted.push(/[Rr]un: (GRANT [^,]+(, CREATE [^,]+)?)/.exec(refusal)[1]);
      await db.asSuperuser(granted.at(-1));
    }
    await table.up(args);
  }
  expect(granted).toEqual([
    `GRANT USAGE, CREATE ON SCHEMA app TO ${role.name}`,
    `GRANT CREATE ON DATABASE ${db.name} TO ${role.name}`,
    `GRANT ${db.owner.name} TO ${role.name}`,
  ]);
});

test.each([
  [
    "pg_read_all_data",
    "GRANT pg_read_all_data TO :role",
    /can preview this plan, but cannot apply/,
  ],
  [
    "SELECT on the parent alone",
    "GRANT SELECT ON events TO :role",
    /GRANT USAGE ON SCHEMA pgpartition/,
  ],
  [
    "read-only transactions",
    "GRANT :owner TO :role; ALTER ROLE :role SET default_transaction_read_only = on",
    /cannot apply/,
  ],
])("a role with %s can preview, and is refused at up", async (_, grant, warning) => {
  const db = await createDatabase();
  const role = await db.createRole();
  const table = await tableResource(db).up(events({ start: day(-5) }));
  await fillDays(db, -5, 0);
  await db.query("ANALYZE events");
  await db.asSuperuser(grant.replaceAll(":role", role.name).replace(":owner", db.owner.name));
  const policy = policyResource(role);
  const preview = await policy.preview({ keep: "2 days" });
  expect(preview.plan).toMatch(/3 partitions, (about )?30 rows/);
  expect(preview.warnings.join()).toMatch(warning);
  expect(await policy.refusal({ keep: "2 days" })).toBe("");
  await expect(policy.up({ keep: "2 days" })).rejects.toThrow(
    /read-only|does not own|may not (read|write)/,
  );

  table.state.inputs.connection = table.state.outputs.connection = role.url;
  expect(await table.changes()).toBe(false);
});

test("what an earlier resource may yet create is a warning at preview, and an error at up", async () => {
  const db = await createDatabase();
  const table = tableResource(db);
  const args = { partitionBy: daily(), hasDependencies: true };
  expect(await table.refusal(args)).toBe("");
  expect((await table.preview(args)).warnings.join()).toMatch(/Not checked.*does not exist/);
  expect((await table.preview(args)).plan).toMatch(/^The database is not ready for this yet/);
  await expect(table.up(args)).rejects.toThrow(/does not exist/);
});

test("unknown values pass at any depth, and do not hide other mistakes", async () => {
  const table = tableResource({ url: PULUMI_UNKNOWN });
  for (const args of [
    events(),
    events({ premake: PULUMI_UNKNOWN, type: PULUMI_UNKNOWN }),
    events(
      {},
      {
        columns: [{ name: PULUMI_UNKNOWN, type: "int", notNull: PULUMI_UNKNOWN }],
        takeOver: PULUMI_UNKNOWN,
      },
    ),
    events({}, { partitionBy: PULUMI_UNKNOWN, indexes: PULUMI_UNKNOWN }),
    events({}, { connection: { url: PULUMI_UNKNOWN, port: PULUMI_UNKNOWN } }),
  ]) {
    expect(await table.refusal(args)).toBe("");
  }
  expect(await table.refusal(events({ premake: PULUMI_UNKNOWN, interval: "1m" }))).toMatch(
    /^partitionBy.interval: "1m" is ambiguous[^\n]*$/,
  );
  expect(await table.refusal(events({ interval: "1 second", start: "2000-01-01" }))).toMatch(
    /10,000/,
  );
});
