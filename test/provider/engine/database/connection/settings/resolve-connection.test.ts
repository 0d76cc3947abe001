import fs from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { status } from "../../../../../../provider/engine";
import { databaseFor } from "../../../../../../provider/pulumi/stack-database";
import { freePort } from "../../../../../support/embedded-server";
import { temporaryFolder } from "../../../../../support/temporary-folder";
import { createDatabase } from "../../../../../support/test-database";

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
  expect(settings("postgres://own.invalid/d", ours, env).servers[0].host).toBe("own.invalid");
  expect(settings(undefined, ours, env).servers[0].host).toBe("ours.invalid");
  expect(settings(undefined, theirs, env).servers[0].host).toBe("theirs.invalid");
  expect(settings(undefined, {}, env).servers[0].host).toBe("url.invalid");
  expect(settings(undefined, {}, { DATABASE_URL: "" }).servers[0].host).toBe("pg.invalid");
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
    servers: [{ host: "db.invalid", port: 6543 }],
    database: "logs",
    username: "postgres",
    role: "ddl",
    sslmode: "prefer",
  });
});

test.each([
  [
    "postgresql://a%40b:p%2F%3F+%25@[::1]:6000/my%20db",
    {
      username: "a@b",
      password: "p/?+%",
      servers: [{ host: "::1", port: 6000 }],
      database: "my db",
    },
  ],
  ["postgres://u:p@ss@db.invalid/d", { password: "p@ss", servers: [{ host: "db.invalid" }] }],
  [
    "postgres:///d?host=/run/postgresql&user=u&connect_timeout=3",
    { servers: [{ host: "/run/postgresql" }], username: "u", connectTimeoutMs: 3000 },
  ],
  [
    " postgres://db.invalid/d?sslmode=verify-full&sslrootcert=system\n",
    { sslmode: "verify-full", sslrootcert: "system" },
  ],
  [
    { url: "postgres://u:old@db.invalid/d", password: "new" },
    { username: "u", password: "new" },
  ],
  ["postgres://u:12?x#y@db.invalid/d", { password: "12?x#y", database: "d" }],
  ["postgres://u:50%z@db.invalid?user=a@b", { password: "50%z", username: "a@b" }],
  ["postgres://%2Frun%2Fpostgresql:5433/d", { servers: [{ host: "/run/postgresql", port: 5433 }] }],
  [
    "postgres://a.invalid,[::1]:6000/d",
    {
      servers: [
        { host: "a.invalid", port: 5432 },
        { host: "::1", port: 6000 },
      ],
    },
  ],
  [
    "postgres:///d?host=a.invalid,b.invalid&port=6000&hostaddr=,127.0.0.2",
    { servers: [{ port: 6000 }, { host: "b.invalid", port: 6000, hostaddr: "127.0.0.2" }] },
  ],
  [
    "host = db.invalid password='it\\'s a secret' dbname=a\\ b",
    { password: "it's a secret", database: "a b" },
  ],
  [
    "postgres://db.invalid/d?options=-c%20role%3Downer%20-c%20work_mem%3D8MB",
    { role: "owner", options: "-c work_mem=8MB" },
  ],
  [{ url: "postgres://u:old@db.invalid/d", auth: "aws-iam" }, { auth: "aws-iam" }],
])("reads %j", (connection, expected) => {
  expect(settings(connection)).toMatchObject(expected);
});

test.each([
  "postgres://u:12/hunter2@db.invalid/d",
  "postgres://u:12/x?hunter2@db.invalid/d",
  "postgres://u:hunter2@db.invalid:port/d",
  "host=db.invalid password='hunter2",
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

test.each([
  ["requiressl=1", "require"],
  ["ssl", "require"],
  ["ssl=require", "require"],
  ["useSSL=true&sslmode=disable", "require"],
  ["ssl-mode=VERIFY_IDENTITY", "verify-full"],
  ["sslMode=verify-full", "verify-full"],
  ["sslaccept=strict", "verify-full"],
  ["sslmode=verify-ca&sslmode=prefer", "verify-ca"],
  ["sslmode=no-verify", "require"],
  ["ssl=false", "prefer"],
])("?%s means sslmode %s", (query, sslmode) => {
  expect(settings(`postgres://db.invalid/d?${query}`)).toMatchObject({ sslmode, warnings: [] });
});

test.each([
  "sslmod=require",
  "slmode=verify-full",
  "sslmode=requier",
  "gssencmode=require",
  "requirepeer=postgres",
  "sslcrldir=/etc/crl",
  "amp;sslmode=require",
  "schema=app?sslmode=require",
  "channel_binding=yes",
  "encrypt=true",
])("?%s is refused, since to ignore it could be unsafe", (query) => {
  expect(() => settings(`postgres://db.invalid/d?${query}`)).toThrow(
    /may ask for security|must be "disable"/,
  );
});

test("what is not honoured, or is overridden by something weaker, is warned of", () => {
  const url =
    "postgres://db.invalid/d?conect_timeout=5&load_balance_hosts=random&gssencmode=disable&sslmode=require";
  expect(settings({ url, sslmode: "disable" }).warnings).toEqual([
    expect.stringMatching(/"conect_timeout" is not honoured. Did you mean "connect_timeout"/),
    expect.stringMatching(/"load_balance_hosts" is not honoured/),
    expect.stringMatching(/"disable" overrides the stronger "require"/),
  ]);
});

test("a service fills in what the URL leaves out, and the variables what both do", () => {
  const file = path.join(temporaryFolder(), "services");
  fs.writeFileSync(
    file,
    "# ours\r\n[other]\nhost=no.invalid\n[main]\r\nhost=db.invalid\n user=a\ndbname=d\nsslmode=require\n",
  );
  const env = { PGSERVICEFILE: file, PGHOST: "pg.invalid", PGPORT: "6000", PGSSLMODE: "disable" };
  expect(settings("postgres://b@?service=main", {}, env)).toMatchObject({
    servers: [{ host: "db.invalid", port: 6000 }],
    username: "b",
    database: "d",
    sslmode: "require",
  });
  expect(settings(undefined, {}, { PGSERVICE: "other" }).servers[0].host).toBe("no.invalid");
  expect(() => settings("service=absent")).toThrow(/"absent" is in none of/);
});
