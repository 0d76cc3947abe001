import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { withDatabase } from "../../../../../provider/engine/operations/connect";
import { startEmbeddedServer } from "../../../../support/embedded-server";
import { requireTool } from "../../../../support/require-tool";

async function encrypted(connection) {
  const sql = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()";
  const [{ ssl }] = await withDatabase(connection, (db) =>
    db.read((session) => session.query(sql)),
  );
  return ssl;
}

test("sslmode has libpq's meanings", async (context) => {
  const openssl = requireTool(context, "openssl");
  const folder = fs.mkdtempSync(path.join(tmpdir(), "pgpartition-tls-"));
  onTestFinished(() => fs.rmSync(folder, { recursive: true }));
  const file = (name) => path.join(folder, name);
  const text = (name) => fs.readFileSync(file(name), "utf8");
  const issue = (name, ...more) =>
    execFileSync(
      openssl,
      `req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=${name} -keyout ${name}.key -out ${name}.crt`
        .split(" ")
        .concat(more),
      { cwd: folder, stdio: "pipe" },
    );
  const signed = ["-CA", "ca.crt", "-CAkey", "ca.key"];
  issue("ca");
  issue("stranger");
  issue("server", ...signed, "-addext", "subjectAltName=IP:127.0.0.1");
  issue("holder", ...signed);

  const server = await startEmbeddedServer({
    settings: { ssl: "on", ssl_ca_file: "ca.crt" },
    files: {
      ...Object.fromEntries(
        ["ca.crt", "server.crt", "server.key"].map((name) => [name, text(name)]),
      ),
      "pg_hba.conf": [
        "host all postgres all scram-sha-256",
        "hostssl all holder all cert",
        "hostssl all secure all trust",
        "hostssl all clear all password",
        "hostnossl all plain all trust",
      ].join("\n"),
    },
  });
  onTestFinished(server.stop);
  const { url } = server;
  await withDatabase(url, (db) =>
    db.write(() => ["holder", "secure", "plain", "clear"].map((role) => `CREATE USER ${role}`)),
  );
  const sslrootcert = file("ca.crt");

  expect(await encrypted({ url, sslmode: "disable" })).toBe(false);
  expect(await encrypted({ url, sslmode: "allow" })).toBe(false);
  expect(await encrypted({ url, sslmode: "allow", username: "secure" })).toBe(true);
  expect(await encrypted(url)).toBe(true);
  expect(await encrypted({ url, username: "plain" })).toBe(false);
  expect(await encrypted(`${url}?sslmode=require`)).toBe(true);
  expect(await encrypted(`${url}?sslmode=verify-full&sslrootcert=${sslrootcert}`)).toBe(true);
  expect(
    await encrypted({ url, sslmode: "verify-ca", host: "localhost", sslrootcert: text("ca.crt") }),
  ).toBe(true);
  const clientcert = { cert: file("holder.crt"), key: text("holder.key") };
  expect(await encrypted({ url, sslmode: "require", username: "holder", clientcert })).toBe(true);

  const named = `hostaddr=127.0.0.1&sslmode=verify-full&sslrootcert=${sslrootcert}`;
  expect(await encrypted(`${url}?channel_binding=require&require_auth=scram-sha-256`)).toBe(true);
  for (const [options, message] of [
    [{ url: `${url}?${named}&host=db.invalid` }, /does not match/],
    [{ url: `${url}?channel_binding=require`, username: "secure" }, /without a password, unbound/],
    [
      { url: `${url}?channel_binding=require`, username: "clear" },
      /by the method password, unbound/,
    ],
    [{ url: `${url}?channel_binding=require`, username: "plain" }, /pg_hba.conf/],
    [{ url: `${url}?require_auth=!password,!none`, username: "clear" }, /require_auth rules out/],
    [{ url: `${url}?require_auth=scram-sha-256`, username: "secure" }, /require_auth rules out/],
    [
      { url: `${url}?sslmode=require&sslcertmode=disable`, username: "holder", clientcert },
      /requires a valid client/,
    ],
    [{ sslmode: "require", username: "plain" }, /pg_hba.conf/],
    [{ sslmode: "require", username: "holder" }, /requires a valid client certificate/],
    [{ sslmode: "require", sslrootcert: file("stranger.crt") }, /certificate.*Check sslrootcert/],
    [{ sslmode: "verify-full" }, /certificate.*Check sslrootcert/],
    [{ sslmode: "verify-full", host: "localhost", sslrootcert }, /does not match/],
    [{ sslmode: "verify-ca" }, /needs a certificate authority/],
    [{ sslmode: "require", sslrootcert: "system" }, /Set sslmode to "verify-full"/],
    [
      { sslmode: "verify-ca", sslrootcert: file("absent") },
      /sslrootcert cannot be read \(ENOENT\)/,
    ],
    [{ password: "wrong" }, /password authentication failed/],
  ]) {
    await expect(encrypted({ url, ...options })).rejects.toThrow(message);
  }

  // The guard cuts in before the password is sent.
  expect(fs.readFileSync(path.join(server.home, "log"), "utf8")).not.toMatch(
    /failed for user "clear"/,
  );

  // Node.js refuses a protocol this old.
  await withDatabase(url, (db) =>
    db.exclusiveSession(async (session) => {
      for (const end of ["min", "max"])
        await session.query(`ALTER SYSTEM SET ssl_${end}_protocol_version = 'TLSv1.1'`);
      await session.query("SELECT pg_reload_conf()");
    }),
  );
  await expect.poll(() => encrypted(url)).toBe(false);
  await expect(encrypted({ url, sslmode: "require" })).rejects.toThrow(/Check sslrootcert/);
});

test("a server without TLS is used by prefer and refused by require", async () => {
  const { url, stop } = await startEmbeddedServer();
  onTestFinished(stop);
  expect(await encrypted(url)).toBe(false);
  await expect(encrypted({ url, sslmode: "require" })).rejects.toThrow(
    /does not support SSL.*use "prefer"/,
  );
  await expect(encrypted(`${url}?channel_binding=require`)).rejects.toThrow(
    /channel_binding is "require"/,
  );
});
