import { expect, test } from "vitest";
import { maintain } from "../../../../provider/engine";
import { installCatalog } from "../../../../provider/engine/database/install-catalog";
import { withDatabase } from "../../../../provider/engine/operations/connect";
import { tableResource } from "../../../support/resources";
import { events } from "../../../support/tables";
import { createDatabase } from "../../../support/test-database";

test("racing installs all succeed, and each migration runs once", async () => {
  const db = await createDatabase();
  await Promise.all(Array.from({ length: 8 }, () => withDatabase(db.url, installCatalog)));
  expect(await db.column("SELECT version FROM pgpartition.migration")).toEqual([1, 2]);
});

test("grants nothing to PUBLIC, whatever the default privileges, and defines no SECURITY DEFINER", async () => {
  const db = await createDatabase();
  await db.query(`ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO PUBLIC;
                  ALTER DEFAULT PRIVILEGES GRANT ALL ON SCHEMAS TO PUBLIC`);
  await withDatabase(db.url, installCatalog);
  const exposed = await db.column(`
    SELECT nspname FROM pg_namespace WHERE nspname = 'pgpartition' AND has_schema_privilege('public', oid, 'USAGE, CREATE')
    UNION SELECT relname FROM pg_class WHERE relnamespace = 'pgpartition'::regnamespace
       AND relkind = 'r' AND has_table_privilege('public', oid, 'SELECT, INSERT, UPDATE, DELETE')
    UNION SELECT proname FROM pg_proc WHERE pronamespace = 'pgpartition'::regnamespace
       AND (prosecdef OR has_function_privilege('public', oid, 'EXECUTE'))`);
  expect(exposed).toEqual([]);
});

test("uses a schema that an administrator made, without CREATE on the database", async () => {
  const db = await createDatabase();
  const role = await db.createRole();
  await db.asSuperuser(
    `CREATE SCHEMA pgpartition AUTHORIZATION ${role.name}; GRANT ALL ON SCHEMA public TO ${role.name}`,
  );
  await tableResource(role).up(events());
  expect(await db.partitions("events")).toHaveLength(4);
});

test("a catalog from a later release is refused", async () => {
  const db = await createDatabase();
  const table = await tableResource(db).up(events());
  await db.query("INSERT INTO pgpartition.migration VALUES (99)");
  const message = /at version 99.*Upgrade pulumi-pgpartition/;
  expect(await table.refusal(events())).toMatch(message);
  await expect(maintain({ connection: db.url })).rejects.toThrow(message);
  await expect(table.destroy()).rejects.toThrow(message);
});

test("default privileges give no role anything in the schema", async () => {
  const db = await createDatabase();
  const web = await db.createRole();
  for (const kind of ["TABLES", "SCHEMAS", "SEQUENCES", "ROUTINES"])
    await db.query(`ALTER DEFAULT PRIVILEGES GRANT ALL ON ${kind} TO ${web.name}`);
  await tableResource(db).up(events());
  expect(
    await db.column(`
    SELECT name FROM (
      SELECT nspname, nspacl FROM pg_namespace WHERE nspname = 'pgpartition'
      UNION ALL SELECT relname, relacl FROM pg_class WHERE relnamespace = 'pgpartition'::regnamespace
      UNION ALL SELECT proname, proacl FROM pg_proc WHERE pronamespace = 'pgpartition'::regnamespace
    ) objects (name, acl), aclexplode(acl) WHERE grantee = '${web.name}'::regrole`),
  ).toEqual([]);
});
