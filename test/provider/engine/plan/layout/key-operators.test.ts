import { describe, expect, test } from "vitest";
import { policyResource, RUNNERS, tableResource } from "../../../../support/resources";
import { daily, day, partitionOf } from "../../../../support/tables";
import { createDatabase } from "../../../../support/test-database";

/** The types and their operators lie in a schema that is on nobody's path. */
async function withExtensions() {
  const db = await createDatabase();
  await db.query(`
    CREATE SCHEMA extensions; CREATE EXTENSION citext SCHEMA extensions; CREATE EXTENSION ltree SCHEMA extensions;
    CREATE DOMAIN login AS extensions.citext`);
  return db;
}

async function referred(db, type) {
  await db.query(`
    CREATE TABLE events (who ${type}, created_at timestamptz, PRIMARY KEY (who, created_at)) PARTITION BY RANGE (created_at);
    CREATE TABLE notes (who ${type}, at timestamptz, FOREIGN KEY (who, at) REFERENCES events ON DELETE CASCADE)`);
  await tableResource(db).up({ partitionBy: daily({ start: day(-5) }), lockTimeout: "5 seconds" });
}

describe.each(RUNNERS)("%s", (_, run) => {
  test.each(["extensions.citext", "login"])(
    "sees a reference in another letter case (%s)",
    async (type) => {
      const db = await withExtensions();
      await referred(db, type);
      await db.query(
        `INSERT INTO events VALUES ('Ann', '${day(9)}'); INSERT INTO notes VALUES ('ann', '${day(9)}')`,
      );
      await expect(run(db)).rejects.toThrow(/notes refers to them/);
      expect([await db.count("notes"), await db.count("events_default")]).toEqual([1, 1]);
    },
  );

  test("moves a row whose type has no operator in pg_catalog", async () => {
    const db = await withExtensions();
    await referred(db, "extensions.ltree");
    await db.query(`INSERT INTO events VALUES ('a.b', '${day(9)}')`);
    await run(db);
    expect(await db.count(partitionOf(9))).toBe(1);
  });
});

test("a preview finds what refers to an expiring partition by the key's own operator", async () => {
  const db = await withExtensions();
  await referred(db, "extensions.citext");
  await db.query(
    `INSERT INTO events VALUES ('Ann', '${day(-5)}'); INSERT INTO notes VALUES ('ann', '${day(-5)}')`,
  );
  const { warnings } = await policyResource(db).preview({ keep: "2 days" });
  expect(warnings.join()).toMatch(/stays for as long as public.notes refers to it/);
});

test.each([
  ["extensions.citext", "", "ACME"],
  ["login", "", "ACME"],
  ["extensions.ltree", "", "acme"],
  ["text", `COLLATE "C" text_pattern_ops`, "acme"],
])("list values of %s %s move by the key's own operator", async (type, options, written) => {
  const db = await withExtensions();
  await db.query(`CREATE TABLE events (tenant ${type}) PARTITION BY LIST (tenant ${options})`);
  const declared = (partitions) => ({
    partitionBy: { type: "list", column: "tenant", partitions },
    lockTimeout: "5 seconds",
  });
  const table = await tableResource(db).up(declared({ a: ["other"] }));
  await db.query(`INSERT INTO events VALUES ('${written}'), ('other')`);
  await table.up(declared({ a: ["other", "acme"] }));
  expect([await db.count("events_a"), await db.count("events_default")]).toEqual([2, 0]);
  await table.up(declared({ a: ["other"], b: ["acme"] }));
  expect([await db.count("events_a"), await db.count("events_b")]).toEqual([1, 1]);
});
