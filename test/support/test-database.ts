import { randomBytes } from "node:crypto";
import pg from "pg";
import { inject, onTestFinished } from "vitest";

const unique = (prefix: string) => `${prefix}_${randomBytes(6).toString("hex")}`;

export type TestDatabase = Awaited<ReturnType<typeof createDatabase>>;

/** A database of its own for the running test, owned by a role that is not a superuser. */
export async function createDatabase(serverUrl: string = inject("serverUrl")) {
  const name = unique("pgpartition_test");
  const clients: pg.Client[] = [];
  const roles: string[] = [];
  const tablespaces: string[] = [];

  const urlOf = (user?: string, password?: string) =>
    Object.assign(new URL(serverUrl), { pathname: name }, user && { username: user, password })
      .href;
  const connect = async (url: string) => {
    const client = new pg.Client({ connectionString: url, options: "-c TimeZone=UTC" });
    client.on("error", () => undefined);
    clients.push(client);
    await client.connect();
    return client;
  };
  // A test may crash its server.
  const lasting = async (url: string) => {
    let current;
    const open = async () =>
      (current = (await connect(url)).on("end", () => (current = undefined)));
    await open();
    return { query: async (...args) => (current ?? (await open())).query(...args) };
  };
  const server = await lasting(serverUrl);
  const createRole = async () => {
    const [role, password] = [unique("role"), unique("secret")];
    await server.query(`CREATE ROLE ${role} LOGIN PASSWORD '${password}'`);
    roles.push(role);
    return { name: role, password, url: urlOf(role, password) };
  };

  const owner = await createRole();
  await server.query(`CREATE DATABASE ${name} OWNER ${owner.name}`);
  onTestFinished(async () => {
    // On a server of the test's own, it goes with the server.
    if (serverUrl === inject("serverUrl")) {
      await server.query(`DROP DATABASE IF EXISTS ${name} WITH (FORCE)`);
      for (const each of tablespaces) await server.query(`DROP TABLESPACE ${each}`);
      await server.query(`DROP ROLE ${roles.join(", ")}`);
    }
    await Promise.all(clients.map((client) => client.end()));
  });
  const superuser = await lasting(urlOf());
  // As PostgreSQL 15 and later have it.
  await superuser.query(
    `ALTER SCHEMA public OWNER TO ${owner.name}; REVOKE CREATE ON SCHEMA public FROM PUBLIC`,
  );
  const client = await lasting(owner.url);
  const rowsOn = (on) => async (sql: string, values?: unknown[]) =>
    [await on.query(sql, values)].flat().at(-1).rows;
  const query = rowsOn(client);
  const column = async (sql: string, values?: unknown[]) =>
    (await query(sql, values)).map((row) => Object.values(row)[0]);

  return {
    name,
    owner,
    url: owner.url,
    superuserUrl: urlOf(),
    version: Math.floor(Number((await column("SHOW server_version_num"))[0]) / 10_000),
    createRole,
    async createTablespace() {
      const space = unique("space");
      await server.query("SET allow_in_place_tablespaces = on");
      await server.query(`CREATE TABLESPACE ${space} OWNER ${owner.name} LOCATION ''`);
      tablespaces.push(space);
      return space;
    },
    /** Another connection, as the owner unless a URL is given. */
    connect: (url = owner.url) => connect(url),
    query,
    asSuperuser: rowsOn(superuser),
    column,
    value: async (sql: string, values?: unknown[]) => (await column(sql, values))[0],
    count: async (from: string) => Number((await column(`SELECT count(*) FROM ${from}`))[0]),
    exists: async (relation: string) =>
      (await column("SELECT to_regclass($1) IS NOT NULL", [relation]))[0],
    /** The names of a table's partitions, the default included. */
    partitions: (table: string) =>
      column(
        `SELECT relname FROM pg_inherits JOIN pg_class ON oid = inhrelid
          WHERE inhparent = $1::regclass ORDER BY relname`,
        [table],
      ),
    /** Every relation outside the system's schemas, with its bound: equal for equal outcomes. */
    relations: () =>
      column(
        `SELECT format('%s.%s %s', nspname, relname, pg_get_expr(relpartbound, c.oid))
           FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
          WHERE nspname !~ '^pg_' AND nspname <> 'information_schema' ORDER BY nspname, relname`,
      ),
  };
}
