import fc from "fast-check";
import { expect, test } from "vitest";
import { maintain, status } from "../../../provider/engine";
import { installCatalog } from "../../../provider/engine/database/install-catalog";
import { roughMilliseconds } from "../../../provider/engine/model/keys/duration";
import { parseTableSpec } from "../../../provider/engine/model/spec/table-spec";
import { withDatabase } from "../../../provider/engine/operations/connect";
import { dayIntervals, intervals, moments, names, seeded, zones } from "../../support/arbitraries";
import { maintainAt, policyResource, tableResource } from "../../support/resources";
import { daily, day } from "../../support/tables";
import { createDatabase } from "../../support/test-database";

const quote = (name) => `"${name.replaceAll('"', '""')}"`;

const layouts = fc.oneof(
  fc.record({
    type: fc.constantFrom("timestamptz", "timestamp"),
    interval: intervals,
    timeZone: zones,
  }),
  fc.record({ type: fc.constant("date"), interval: dayIntervals, timeZone: zones }),
);

test("runs at any moments leave no gap or overlap, cover the present, and leave nothing to plan", async () => {
  const db = await createDatabase();
  await withDatabase(db.url, installCatalog);
  const pauses = fc.array(fc.double({ min: 0, max: 5, noNaN: true }), {
    minLength: 1,
    maxLength: 3,
  });
  const property = fc.asyncProperty(
    layouts,
    moments,
    pauses,
    async ({ type, ...layout }, first, widths) => {
      const spec = await parseTableSpec({
        name: "events",
        partitionBy: daily(layout),
        defaultPartition: false,
      });
      await db.query(`DROP TABLE IF EXISTS events; DELETE FROM pgpartition.managed_table;
                    CREATE TABLE events (created_at ${type}) PARTITION BY RANGE (created_at)`);
      await db.query(
        "INSERT INTO pgpartition.managed_table (schema_name, table_name, spec) VALUES ('public', 'events', $1)",
        [spec],
      );

      let now = first;
      for (const width of [0, ...widths]) {
        now = new Date(now.getTime() + width * roughMilliseconds(spec.layout.interval));
        expect((await maintainAt(db, now)).plan.steps).toEqual([]);
        // An independent reading of the zone's clocks, and PostgreSQL's own routing.
        const wallClock = now.toLocaleString("sv-SE", { timeZone: layout.timeZone });
        await db.query("INSERT INTO events VALUES ($1)", [
          type === "timestamptz" ? now.toISOString() : wallClock,
        ]);
      }
      const seams = await db.query(`
      SELECT bound[1] AS starts, lag(bound[2]) OVER (ORDER BY bound[1]::${type}) AS follows
        FROM pg_inherits JOIN pg_class c ON c.oid = inhrelid,
             regexp_match(pg_get_expr(relpartbound, c.oid), $$FROM \\('(.*)'\\) TO \\('(.*)'\\)$$) bound
       WHERE inhparent = 'events'::regclass OFFSET 1`);
      expect(seams.length).toBeGreaterThanOrEqual(2);
      expect(seams.map(({ starts }) => starts)).toEqual(seams.map(({ follows }) => follows));
    },
  );
  await fc.assert(property, seeded(60));
});

test("any legal name works, through every operation", async () => {
  const db = await createDatabase();
  const schemas = names.filter((name) => !name.startsWith("pg_"));
  const distinct = fc.uniqueArray(names, { minLength: 4, maxLength: 4 });
  const property = fc.asyncProperty(
    schemas,
    distinct,
    async (schema, [name, renamed, column, index]) => {
      const args = {
        schema,
        name,
        columns: [{ name: column, type: "timestamptz", comment: name }],
        partitionTemplate: { onCreate: "COMMENT ON TABLE {partition} IS 'made'" },
        grants: [{ role: "public", privileges: ["select"] }],
        partitionBy: daily({ column, start: day(-2), premake: 1 }),
        onDelete: "drop",
        lockTimeout: "5 seconds",
      };
      const insert = (table) =>
        db.query(
          `INSERT INTO ${quote(schema)}.${quote(table)} VALUES ('${day(-2)}'), ('${day(0)}')`,
        );
      const table = await tableResource(db).up(args);
      await insert(name);
      const policy = await policyResource(db).up({ table: { schema, name }, keep: "1 day" });
      await insert(name);
      expect([await table.changes(), await policy.changes()]).toEqual([false, false]);
      await table.up({ ...args, name: renamed, indexes: [{ name: index, columns: [column] }] });
      const tables = [`${schema}.${renamed}`];
      expect((await maintain({ connection: db.url, tables })).ok).toBe(true);
      expect((await status({ connection: db.url, tables })).tables).toMatchObject([
        { schema, name: renamed, rows: 2 },
      ]);
      await policy.destroy();
      expect(await db.count(`${quote(schema)}.${quote(renamed)}`)).toBe(4);
      await table.destroy();
      await db.query(`DROP SCHEMA ${quote(schema)}`);
    },
  );
  await fc.assert(property, { ...seeded(25), endOnFailure: true });
});
