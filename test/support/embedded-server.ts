import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";
import { postgresBinaries } from "./postgres-binaries";

export const NOBODY = { uid: 65534, gid: 65534 };

export const startEmbeddedServer = ({ version = undefined, ...options } = {}) =>
  startServer(postgresBinaries(version), options);

/**
 * Starts the server whose binaries are in `native`, on loopback. `files` go into its data folder.
 * PostgreSQL refuses to run as root, so root runs it as `nobody`.
 */
export async function startServer(native: string, { settings = {}, files = {} } = {}) {
  const home = fs.mkdtempSync(path.join(tmpdir(), "pgpartition-server-"));
  const user = process.getuid?.() === 0 ? NOBODY : undefined;
  if (user) fs.chownSync(home, user.uid, user.gid);
  const run = (program: string, ...args: string[]) =>
    execFileSync(path.join(native, "bin", program), args, { ...user, cwd: home, stdio: "pipe" });
  const write = (file: string, content: string) => {
    fs.writeFileSync(path.join(home, file), content, { mode: 0o600 });
    if (user) fs.chownSync(path.join(home, file), user.uid, user.gid);
  };

  const password = randomBytes(12).toString("hex");
  write("password", password);
  run(
    "initdb",
    ...["-D", "data", "-U", "postgres", "--pwfile=password", "--auth=scram-sha-256"],
    ...["--encoding=UTF8", "--locale=C", "--no-sync"],
  );
  const port = await freePort();
  const configuration = {
    port,
    listen_addresses: "127.0.0.1",
    unix_socket_directories: "",
    fsync: "off",
    ...settings,
  };
  const lines = Object.entries(configuration).map(([name, value]) => `${name} = '${value}'\n`);
  write("data/postgresql.auto.conf", lines.join(""));
  for (const [name, content] of Object.entries<string>(files)) write(`data/${name}`, content);
  run("pg_ctl", "start", "--wait", "-D", "data", "-l", "log");

  const stop = () => {
    process.off("exit", stop);
    run("pg_ctl", "stop", "--wait", "-D", "data", "-m", "immediate");
    fs.rmSync(home, { recursive: true, force: true });
  };
  process.on("exit", stop);
  const restart = (mode = "fast") =>
    void run("pg_ctl", "restart", "--wait", "-D", "data", "-l", "log", "-m", mode);
  return {
    url: `postgres://postgres:${password}@127.0.0.1:${port}/postgres`,
    home,
    stop,
    restart,
    run,
    write,
  };
}

/** A loopback port that nothing listens on. */
export async function freePort() {
  const probe = net.createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address() as net.AddressInfo;
  await once(probe.close(), "close");
  return port;
}
