import fs from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { status } from "../../../../../provider/engine";
import { databaseFor } from "../../../../../provider/pulumi/stack-database";
import { freePort } from "../../../../support/embedded-server";
import { createDatabase } from "../../../../support/test-database";

afterEach(() => vi.unstubAllEnvs());

// These only resolve settings: nothing connects to the hosts that they name.
function settings(connection, config = {}, env = {}) {
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  return databaseFor(connection, (key) => config[key]).settings;
}

test("the first source that names a server wins", () => {
  const env = { DATABASE_URL: "postgres://url.invalid/d", PGHOST: "pg.invalid" };
  const theirs = { "postgresql:host": "theirs.invalid" };
  const ours = { ...theirs, "pgpartition:host": "ours.invalid" };
  expect(settings("postgres://own.invalid/d", ours, env).host).toBe("own.invalid");
  expect(settings(undefined, ours, env).host).toBe("ours.invalid");
  expect(settings(undefined, theirs, env).host).toBe("theirs.invalid");
  expect(settings(undefined, {}, env).host).toBe("url.invalid");
  expect(settings(undefined, {}, { DATABASE_URL: "" }).host).toBe("pg.invalid");
});

test("a later source's password is not sent to an earlier source's server", () => {
  const config = { "pgpartition:url": "postgres://u:secret@other.invalid/d" };
  expect(settings({ host: "own.invalid" }, config).password).toBeUndefined();
});

test("a source without a server refines the one that has it", () => {
  const config = {
    "pgpartition:role": "ddl",
    "postgresql:host": "db.invalid",
    "postgresql:port": "6543",
  };
  expect(settings({ database: "logs" }, config)).toMatchObject({
    host: "db.invalid",
    port: 6543,
    database: "logs",
    username: "postgres",
    role: "ddl",
    sslmode: "prefer",
  });
});

test.each([
  [
    "postgresql://a%40b:p%2F%3F+%25@[::1]:6000/my%20db",
    { username: "a@b", password: "p/?+%", host: "::1", port: 6000, database: "my db" },
  ],
  ["postgres://u:p@ss@db.invalid/d", { password: "p@ss", host: "db.invalid" }],
  [
    "postgres:///d?host=/run/postgresql&user=u&connect_timeout=3",
    { host: "/run/postgresql", username: "u", connectTimeoutMs: 3000 },
  ],
  [
    " postgres://db.invalid/d?sslmode=verify-full&sslrootcert=system\n",
    { sslmode: "verify-full", sslrootcert: "system" },
  ],
  [
    { url: "postgres://u:old@db.invalid/d", password: "new" },
    { username: "u", password: "new" },
  ],
])("reads %j", (connection, expected) => {
  expect(settings(connection)).toMatchObject(expected);
});

test.each([
  "postgres://u:hunter2#x@db.invalid/d",
  "postgres://u:12/hunter2@db.invalid/d",
  "postgres://u:12?hunter2@db.invalid/d",
  "postgres://u:hunter2@db.invalid:port/d",
  "host=db.invalid password=hunter2",
  "",
])("refuses %j without repeating it", (url) => {
  expect(() => settings(url, {}, { PGHOST: "pg.invalid" })).toThrow(
    /^connection: is not a valid URL(?!.*hunter2)/,
  );
});

test("says where to set a connection when there is none, and which key is wrong", () => {
  expect(() => settings(undefined)).toThrow(/No database is named.*pgpartition:url/);
  expect(() => settings({ host: "db.invalid", user: "u" })).toThrow(/unknown key "user"/);
  expect(() =>
    settings(undefined, { "pgpartition:host": "db.invalid", "pgpartition:sslmode": "on" }),
  ).toThrow(/config pgpartition.sslmode: must be "disable"/);
});

test("connects by the PG* variables and .pgpass", async () => {
  const db = await createDatabase();
  const { hostname, port } = new URL(db.url);
  const folder = fs.mkdtempSync(path.join(tmpdir(), "pgpartition-pgpass-"));
  onTestFinished(() => fs.rmSync(folder, { recursive: true }));
  const env = { PGHOST: hostname, PGPORT: port, PGDATABASE: db.name, PGUSER: db.owner.name };
  for (const [name, value] of Object.entries({ ...env, PGPASSFILE: path.join(folder, "pgpass") }))
    vi.stubEnv(name, value);
  await expect(status()).rejects.toThrow(/asks for a password.*none is set/);
  fs.writeFileSync(process.env.PGPASSFILE, `*:${port}:*:${db.owner.name}:${db.owner.password}\n`, {
    mode: 0o600,
  });
  expect(await status()).toEqual({ tables: [] });
});

test("a refused localhost has a message, although Node's error has none", async () => {
  const connection = { host: "localhost", port: await freePort() };
  await expect(status({ connection })).rejects.toThrow(
    /Cannot connect.*ECONNREFUSED.*Check the host and port/,
  );
});
