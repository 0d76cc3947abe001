import { expect, test } from "vitest";
import { maintain } from "../../../provider/engine";
import { maintainAt, tableResource } from "../../support/resources";
import {
  day,
  EVENT_COLUMNS,
  events,
  fillDays,
  fingerprint,
  inDays,
  partitionOf,
} from "../../support/tables";
import { createDatabase } from "../../support/test-database";

const PATIENT = { lockTimeout: "5 seconds" };

test("rows move into their partition when it is made, and fire no trigger", async () => {
  const db = await createDatabase();
  const columns = [...EVENT_COLUMNS, { name: "size", type: "int", generated: "length(note)" }];
  await tableResource(db).up(events({}, { ...PATIENT, columns }));
  await fillDays(db, 3, 4);
  await db.query(`
    CREATE TABLE fired (operation text);
    CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN INSERT INTO public.fired VALUES (TG_OP); RETURN NULL; END $$;
    CREATE TRIGGER audit AFTER INSERT OR DELETE ON events FOR EACH ROW EXECUTE FUNCTION note();
    CREATE TRIGGER own AFTER DELETE ON events_default EXECUTE FUNCTION note();
    ALTER TABLE events_default ENABLE ALWAYS TRIGGER own`);
  const rows = await fingerprint(db);
  await maintainAt(db, inDays(2));

  expect(await fingerprint(db)).toBe(rows);
  expect([await db.count("events_default"), await db.count(partitionOf(4))]).toEqual([0, 10]);
  expect(await db.count("fired")).toBe(0);
  expect(
    await db.column(
      "SELECT DISTINCT tgname || ' ' || tgenabled::text FROM pg_trigger WHERE NOT tgisinternal OR tgname = 'audit' ORDER BY 1",
    ),
  ).toEqual(["audit O", "own A"]);
});

test("rows that another table refers to stay, the constraint is named, and later partitions are made", async () => {
  const db = await createDatabase();
  await tableResource(db).up(events({}, PATIENT));
  await fillDays(db, 3, 4);
  await db.query(`
    CREATE TABLE details (id bigint, at timestamptz, CONSTRAINT of_event FOREIGN KEY (id, at) REFERENCES events ON DELETE CASCADE);
    INSERT INTO details SELECT id, created_at FROM events WHERE created_at < '${day(4)}'`);
  await expect(maintainAt(db, inDays(3))).rejects.toThrow(
    /details refers to them through the foreign key of_event/,
  );
  expect([
    await db.count("details"),
    await db.count("events"),
    await db.count("events_default"),
  ]).toEqual([10, 20, 10]);
  expect(await db.partitions("events")).toContain(partitionOf(5));
});

test("it is added on request, and removed only while empty", async () => {
  const db = await createDatabase();
  const without = events({}, { defaultPartition: false });
  const table = await tableResource(db).up(without);
  await table.up(events());
  await fillDays(db, 500, 500);
  await table.up(without);
  expect((await table.preview()).warnings.join()).toMatch(/events_default holds rows/);
  expect(await db.count("events")).toBe(10);
  await db.query("DELETE FROM events");
  await maintain({ connection: db.url });
  expect(await db.exists("events_default")).toBe(false);
});
