import { expect, test } from "vitest";
import { maintain } from "../../../../../provider/engine";
import { describeSchema } from "../../../../support/describe-schema";
import { maintainAt, policyResource, RUNNERS, tableResource } from "../../../../support/resources";
import {
  daily,
  EVENT_COLUMNS,
  events,
  fillDays,
  ids,
  inDays,
  partitionOf,
} from "../../../../support/tables";
import { createDatabase } from "../../../../support/test-database";

const PATIENT = { lockTimeout: "3 seconds" };
const HASHED = { subpartitionBy: { type: "hash", columns: ["id"], modulus: 1 } };

const properties = (db) =>
  db.column(`
    SELECT DISTINCT concat_ws(' ', relowner, ARRAY(SELECT unnest(relacl)::text EXCEPT SELECT unnest(acldefault('r', relowner))::text ORDER BY 1),
             relrowsecurity, relforcerowsecurity, relreplident,
             ARRAY(SELECT (attname, attstattarget, attstorage, attcompression, attacl, substring(attoptions::text FROM 'n_distinct=\\w+'))
                     FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 ORDER BY attname),
             ARRAY(SELECT (polname, polcmd, polpermissive, polroles, pg_get_expr(polqual, c.oid)) FROM pg_policy WHERE polrelid = c.oid ORDER BY polname),
             ARRAY(SELECT tgname FROM pg_trigger WHERE tgrelid = c.oid))
      FROM pg_partition_tree('events') JOIN pg_class c ON c.oid = relid`);

test("old and new partitions follow what migrations give the table, and what they take away", async () => {
  const db = await createDatabase();
  const reader = await db.createRole();
  await tableResource(db).up(events(HASHED, PATIENT));
  for (const [days, migration] of [
    `GRANT SELECT, UPDATE (note) ON events TO ${reader.name} WITH GRANT OPTION;
     ALTER TABLE ONLY events ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY, REPLICA IDENTITY USING INDEX events_pkey,
       ALTER note SET STATISTICS 7, ALTER note SET STORAGE MAIN, ALTER note SET COMPRESSION pglz, ALTER id SET (n_distinct = 5);
     CREATE POLICY mine ON events FOR SELECT TO ${reader.name} USING (note = current_user);
     CREATE POLICY recent ON events AS RESTRICTIVE USING (id > 0);
     CREATE TRIGGER quiet BEFORE UPDATE ON events FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()`,
    `REVOKE ALL ON events FROM ${reader.name}; DROP POLICY mine ON events;
     ALTER TABLE ONLY events NO FORCE ROW LEVEL SECURITY, REPLICA IDENTITY FULL, ALTER note SET STATISTICS -1, ALTER id RESET (n_distinct)`,
  ].entries()) {
    const [before] = await properties(db);
    await db.query(migration);
    await maintainAt(db, inDays(days + 1));
    expect(await properties(db)).toEqual([expect.not.stringContaining(before)]);
    expect((await maintain({ connection: db.url })).tables[0].outcome).toBe("unchanged");
  }
});

test.each([
  ["", 5],
  ["ALTER TABLE events DROP gone;", 0],
])("no partition shows a role more than the table does (%s)", async (migration, shown) => {
  const db = await createDatabase();
  const [reader, stranger] = [await db.createRole(), await db.createRole()];
  await db.query(`
    CREATE TABLE members (note text); GRANT SELECT ON members TO PUBLIC;
    CREATE TABLE events (gone int, created_at timestamptz, note text) PARTITION BY RANGE (created_at); ${migration}
    GRANT SELECT ON events TO ${reader.name};
    ALTER TABLE events ENABLE ROW LEVEL SECURITY;
    CREATE POLICY all_rows ON events USING (true);
    CREATE POLICY members_only ON events AS RESTRICTIVE USING (EXISTS (SELECT FROM members m WHERE m.note = events.note));
    ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO ${stranger.name}`);
  const table = await tableResource(db).up({ partitionBy: daily() });
  await fillDays(db, 0, 0);
  await db.query("INSERT INTO members SELECT note FROM events LIMIT 5");
  const count = async (role, from) =>
    Number(
      (await (await db.connect(role.url)).query(`SELECT count(*) FROM ${from}`)).rows[0].count,
    );
  expect([await count(reader, "events"), await count(reader, partitionOf(0))]).toEqual([5, shown]);
  await expect(count(stranger, partitionOf(0))).rejects.toThrow(/permission denied/);
  expect(await table.changes()).toBe(false);
});

test("a declared owner is checked at preview, and reaches every partition", async () => {
  const db = await createDatabase();
  const app = await db.createRole();
  const table = await tableResource(db).up(events(HASHED, PATIENT));
  const handed = events({ ...HASHED, premake: 3 }, { ...PATIENT, owner: app.name });
  for (const grant of [
    `GRANT ${app.name} TO ${db.owner.name}`,
    `GRANT USAGE, CREATE ON SCHEMA public TO ${app.name}`,
  ]) {
    expect(await table.refusal(handed)).toContain(grant);
    await db.asSuperuser(grant);
  }
  await table.up(handed);
  expect(
    await db.column("SELECT DISTINCT tableowner FROM pg_tables WHERE schemaname = 'public'"),
  ).toEqual([app.name]);
  expect(await table.changes()).toBe(false);
});

test("under forced row security, partitions are still made and rows still move", async () => {
  const db = await createDatabase();
  await tableResource(db).up(events({}, PATIENT));
  await tableResource(db).up(ids());
  await fillDays(db, 3, 3);
  await db.query("INSERT INTO ids VALUES (2500)");
  for (const name of ["events", "ids"])
    await db.query(`ALTER TABLE ${name} ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY`);
  await db.query(
    "ALTER TABLE ids_p2000 ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY; ALTER TABLE events_default ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY",
  );
  const { plan } = await maintainAt(db, inDays(1));
  await maintain({ connection: db.url });
  expect(plan.warnings.join()).toMatch(/BYPASSRLS/);
  expect(await db.asSuperuser(`SELECT count(*)::int FROM ${partitionOf(3)}`)).toEqual([
    { count: 10 },
  ]);
  expect(await db.exists("ids_p4000")).toBe(true);
});

test("a detached partition drops its key to a partitioned table, so that both can expire, and gets it back", async () => {
  const db = await createDatabase();
  const history = { start: inDays(-3).toISOString().slice(0, 10) };
  await tableResource(db).up(events(history, PATIENT));
  const foreignKeys = [
    {
      name: "of_event",
      columns: ["id", "created_at"],
      references: { table: "events", columns: ["id", "created_at"] },
    },
  ];
  await tableResource(db).up(
    events(history, {
      ...PATIENT,
      name: "details",
      columns: EVENT_COLUMNS.map(({ name, type }) => ({ name, type })),
      foreignKeys,
    }),
  );
  await fillDays(db, -3, 0);
  await db.query("INSERT INTO details TABLE events");
  const details = await policyResource(db).up({ table: { name: "details" }, keep: "1 day" });
  const main = await policyResource(db).up({ keep: "1 day" });
  expect([await db.count("events"), await db.count("details")]).toEqual([20, 20]);
  await main.destroy();
  await details.destroy();
  expect(await db.count("details")).toBe(40);
  await expect(db.query(`DELETE FROM ${partitionOf(-3)}`)).rejects.toThrow(/of_event|details/);
});

test.each([
  ["plain", undefined],
  ["divided", { type: "hash", columns: ["id"], modulus: 2 }],
])("TypeScript and SQL give a new %s partition the same things", async (_, subpartitionBy) => {
  const built = [];
  for (const [, run] of RUNNERS) {
    const db = await createDatabase();
    const tablespace = await db.createTablespace();
    const partitionTemplate = {
      tablespace,
      storage: { fillfactor: 80 },
      indexes: [{ name: "notes", columns: ["note"], unique: true }],
      onCreate: "COMMENT ON TABLE {partition} IS 'made' -- by the template",
    };
    await tableResource(db).up(events({ subpartitionBy }, { partitionTemplate }));
    await db.query("GRANT SELECT ON events TO PUBLIC; ALTER TABLE events REPLICA IDENTITY FULL");
    await run(db, inDays(1));
    const leaves = await db.column(
      `SELECT concat_ws(' ', spcname = $1, obj_description(relid), reloptions)
       FROM pg_partition_tree($2) JOIN pg_class ON pg_class.oid = relid JOIN pg_tablespace ON pg_tablespace.oid = reltablespace
       WHERE isleaf`,
      [tablespace, partitionOf(3)],
    );
    expect(new Set(leaves)).toEqual(new Set(["t made {fillfactor=80}"]));
    built.push(await describeSchema(db));
  }
  expect(built[1]).toEqual(built[0]);
});
