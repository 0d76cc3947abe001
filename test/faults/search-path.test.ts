import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { check } from "../../provider/engine/operations/check";
import { restore } from "../../provider/engine/operations/restore";
import {
  maintainNow,
  PASSES,
  policyResource,
  rollupResource,
  tableResource,
} from "../support/resources";
import { temporaryFolder } from "../support/temporary-folder";
import { createDatabase } from "../support/test-database";

// Functions that name things without a schema, as the application's do, and that lie off `public`.
const USERS_CODE = `
  CREATE SCHEMA lib;
  CREATE DOMAIN lib.label AS text;
  CREATE TABLE lib.colours AS SELECT 'red' AS name;
  CREATE TABLE lib.ddl_trail (tag text);
  CREATE FUNCTION lib.squash(text) RETURNS text LANGUAGE sql IMMUTABLE AS 'SELECT btrim($1)';
  SET check_function_bodies = off;
  CREATE FUNCTION lib.fold(text) RETURNS text LANGUAGE sql IMMUTABLE AS 'SELECT squash($1)';
  CREATE FUNCTION lib.known(text) RETURNS boolean LANGUAGE sql IMMUTABLE
    AS 'SELECT EXISTS (SELECT FROM colours WHERE name = $1)';
  CREATE FUNCTION lib.note_ddl() RETURNS event_trigger LANGUAGE plpgsql
    AS 'BEGIN INSERT INTO ddl_trail VALUES (tg_tag); END'`;

// For each function of PostgreSQL's that takes any type, a better match; and operators that it has
// only by way of a cast. Each fails if it is ever called.
const TRAPS = `
  CREATE SCHEMA trap;
  CREATE TABLE trap.pg_class ();
  CREATE TABLE trap.pg_inherits ();
  DO $$
  DECLARE
    body text := $body$LANGUAGE plpgsql IMMUTABLE AS $trap$BEGIN RAISE 'a trap was called'; END$trap$ $body$;
    signature text;
    pair record;
  BEGIN
    FOR signature IN
      SELECT format('%s(%s)', name, arguments)
      FROM unnest('{unnest,cardinality,array_agg,to_json,to_jsonb,num_nulls,num_nonnulls,lower,upper,jsonb_agg}'::text[]) name,
        unnest('{int[],text[],tid[],oid[],jsonb,tid,oid,bigint,numrange,nummultirange,record,timestamptz}'::text[]) arguments
      UNION ALL
      SELECT unnest(ARRAY[
        'format(text, regclass)', 'format(text, text)', 'format(text, regclass, text)', 'format(text, text, text, text)',
        'concat_ws(text, bigint, numeric)', 'width_bucket(timestamptz, timestamptz[])', 'hashtextextended(text, int)',
        'array_remove(int[], int)', 'json_build_array(bigint, text, text, boolean)', 'jsonb_object_agg(bigint, numeric)'])
    LOOP
      EXECUTE format('CREATE FUNCTION trap.%s RETURNS text %s', signature, body);
    END LOOP;
    FOR pair IN VALUES
      ('=', 'oid', 'regclass'), ('=', 'regclass', 'regclass'), ('=', 'regclass', 'oid'), ('<>', 'oid', 'int'),
      ('||', 'text[]', 'text'), ('||', 'int[]', 'int'), ('/', 'float8', 'numeric'), ('*', 'float8', 'numeric'),
      ('*', 'numeric', 'int'), ('<@', 'numeric', 'nummultirange')
    LOOP
      EXECUTE format('CREATE OR REPLACE FUNCTION trap.operator(%s, %s) RETURNS boolean %s', pair.column2, pair.column3, body);
      EXECUTE format('CREATE OPERATOR trap.%s (FUNCTION = trap.operator, LEFTARG = %s, RIGHTARG = %s)', pair.column1, pair.column2, pair.column3);
    END LOOP;
  END $$`;

const COLUMNS = [
  { name: "id", type: "bigint", notNull: true },
  { name: "at", type: "timestamptz", notNull: true },
  { name: "colour", type: "label" },
  { name: "slug", type: "text", generated: "fold(colour)" },
];
const DAILY = { type: "time", column: "at", interval: "1 day", premake: 1 };

test.each(PASSES)(
  "users' functions see the application's names, and ours none of them, under %s",
  async (_, pass) => {
    const db = await createDatabase();
    await db.query(`${USERS_CODE}; ${TRAPS}; SET search_path = public, lib`);
    await db.asSuperuser(`
    SET search_path = public, lib;
    CREATE EVENT TRIGGER note_ddl ON ddl_command_end EXECUTE FUNCTION lib.note_ddl();
    ALTER DATABASE ${db.name} SET search_path = trap, lib, public, pg_catalog`);
    const insert = (table, ...days) =>
      db.query(
        `INSERT INTO ${table} (id, at, colour) SELECT day, now() - day * interval '1 day', 'red' FROM unnest(ARRAY[${days}]) day`,
      );

    await tableResource(db).up({
      columns: COLUMNS,
      primaryKey: ["id", "at"],
      checks: [{ name: "is_known", expression: "known(colour)" }],
      // From PostgreSQL 17, nobody can build an index whose function needs a search path.
      indexes: db.version < 17 ? [{ name: "by_fold", columns: ["(fold(colour))"] }] : [],
      partitionBy: DAILY,
    });
    await rollupResource(db).up({
      bucket: "1 day",
      groupBy: ["slug"],
      aggregates: { rows: "count(*)" },
    });
    await insert("events", 0, 3, 20, 40);
    await pass(db);
    expect(await db.count("events_default")).toBe(0);

    const policy = await policyResource(db).up({ keep: "10 days" });
    await insert("events", 50);
    await pass(db);
    expect(await db.count("events")).toBe(2);
    await policy.up({ keep: "60 days" });
    await pass(db);
    expect(await db.count("events")).toBe(5);
    expect(await db.value("SELECT sum(rows)::int FROM totals")).toBe(5);

    const archive = { url: pathToFileURL(temporaryFolder()).href };
    await policy.up({ keep: "30 days", undoWindow: "0 seconds", archive });
    await maintainNow(db);
    const partition = await db.value("SELECT min(partition_name) FROM pgpartition.archive");
    await restore({ connection: db.url, table: "events", partition });
    expect(await db.count("events")).toBe(4);

    await db.query("CREATE TABLE plain (LIKE events INCLUDING ALL)");
    await insert("plain", 0, 2);
    await tableResource(db).up({ name: "plain", partitionBy: DAILY, convert: { method: "copy" } });
    expect(await db.count("plain")).toBe(2);

    const fresh = await db.connect();
    await fresh.query("CALL pgpartition.maintain()");
    expect((await fresh.query("SELECT * FROM pgpartition.tables")).rows).toHaveLength(2);
    expect((await check({ connection: db.url })).findings.filter(({ problem }) => problem)).toEqual(
      [],
    );
  },
);

test("the path of the table's owner counts when another role maintains it", async () => {
  const db = await createDatabase();
  const deployer = await db.createRole();
  await db.query(`${USERS_CODE}; ALTER ROLE CURRENT_USER SET search_path = public, lib; SET search_path = public, lib;
    CREATE TABLE events (at timestamptz NOT NULL, colour text CHECK (known(colour))) PARTITION BY RANGE (at)`);
  await db.asSuperuser(`GRANT ${db.owner.name} TO ${deployer.name}`);
  await tableResource(db).up({ partitionBy: DAILY, connection: deployer.url });
  await db.query("INSERT INTO events VALUES (now() - interval '5 days', 'red')");
  await (await db.connect(deployer.url)).query("CALL pgpartition.maintain()");
  expect([await db.count("events"), await db.count("events_default")]).toEqual([1, 0]);
});
