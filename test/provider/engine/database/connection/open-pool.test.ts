import fs from "node:fs";
import path from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { withDatabase } from "../../../../../provider/engine/operations/connect";
import { freePort, startEmbeddedServer } from "../../../../support/embedded-server";
import { temporaryFolder } from "../../../../support/temporary-folder";
import { createDatabase } from "../../../../support/test-database";

const portOf = (database) =>
  database.streaming(
    async (session) => (await session.query("SELECT current_setting('port') AS port"))[0].port,
  );

test("of several hosts, the first of the wanted kind is used, also after a failover", async () => {
  const trusting = {
    files: { "pg_hba.conf": "host all all all trust\nlocal all all trust" },
    settings: { unix_socket_directories: "." },
  };
  const servers = [await startEmbeddedServer(trusting), await startEmbeddedServer(trusting)];
  for (const { stop } of servers) onTestFinished(stop);
  const [first, second] = servers.map(({ url }) => new URL(url).port);
  const setReadOnly = (server, value) =>
    withDatabase(server.url, (database) =>
      database.exclusiveSession((session) =>
        session.query(
          `BEGIN READ WRITE; ALTER ROLE postgres SET default_transaction_read_only = ${value}; COMMIT`,
        ),
      ),
    );
  const hosts = [await freePort(), first, second].map((port) => `127.0.0.1:${port}`).join(",");
  const url = (kind) => `postgres://postgres@${hosts}/postgres?target_session_attrs=${kind}`;

  await setReadOnly(servers[0], true);
  expect(await withDatabase(url("any"), portOf)).toBe(first);
  expect(await withDatabase(url("prefer-standby"), portOf)).toBe(first);
  await expect(withDatabase(url("standby"), portOf)).rejects.toThrow(
    /ECONNREFUSED.*\n.*a read-only primary.*\n.*a read-write primary/,
  );
  await withDatabase(url("read-write"), async (database) => {
    expect(await portOf(database)).toBe(second);
    await Promise.all([setReadOnly(servers[0], false), setReadOnly(servers[1], true)]);
    expect(await portOf(database)).toBe(first);
  });

  const socket = encodeURIComponent(path.join(servers[0].home, "data"));
  expect(await withDatabase(`postgres://postgres@${socket}:${first}/postgres`, portOf)).toBe(first);
});

test("options, the application's name and a password file reach the server", async () => {
  const db = await createDatabase();
  const passfile = path.join(temporaryFolder(), "passwords");
  fs.writeFileSync(passfile, `*:*:*:*:${db.owner.password}\n`, { mode: 0o600 });
  const url = Object.assign(new URL(db.url), { password: "" }).href;
  const settings = await withDatabase(
    `${url}?passfile=${passfile}&application_name=ci&options=-c%20work_mem%3D9MB`,
    (database) =>
      database.read((session) =>
        session.query(
          "SELECT current_setting('work_mem') AS memory, current_setting('application_name') AS name",
        ),
      ),
  );
  expect(settings).toEqual([{ memory: "9MB", name: "ci" }]);
});

test("a role's timeouts do not cut the engine's transactions short", async () => {
  const db = await createDatabase();
  const kinds = [
    "statement",
    "idle_in_transaction_session",
    ...(db.version >= 17 ? ["transaction"] : []),
  ];
  for (const kind of kinds) await db.query(`ALTER ROLE CURRENT_USER SET ${kind}_timeout = 500`);
  const rows = await withDatabase(db.url, (database) =>
    database.write(async () => {
      await new Promise((resolve) => setTimeout(resolve, 700));
      return ["SELECT 1 AS one FROM pg_sleep(0.7)"];
    }),
  );
  expect(rows).toEqual([{ one: 1 }]);
});
