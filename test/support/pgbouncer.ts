import { spawn } from "node:child_process";
import fs from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { onTestFinished } from "vitest";
import { freePort, NOBODY } from "./embedded-server";
import { requireTool } from "./require-tool";
import { until } from "./tables";

/** Puts PgBouncer in front of `db`: in transaction mode with one server connection, unless `settings` say otherwise. */
export async function behindPgBouncer(context, db, settings = {}) {
  const program = requireTool(context, "pgbouncer");
  const folder = fs.mkdtempSync(path.join(tmpdir(), "pgpartition-pgbouncer-"));
  fs.chmodSync(folder, 0o755);
  const [server, port] = [new URL(db.url), await freePort()];
  fs.writeFileSync(path.join(folder, "users"), `"${db.owner.name}" "${db.owner.password}"\n`);
  fs.writeFileSync(
    path.join(folder, "pgbouncer.ini"),
    [
      "[databases]",
      `* = host=${server.hostname} port=${server.port}`,
      "[pgbouncer]",
      "listen_addr = 127.0.0.1",
      `listen_port = ${port}`,
      "unix_socket_dir =",
      "auth_type = scram-sha-256",
      "auth_file = users",
      ...Object.entries({ pool_mode: "transaction", default_pool_size: 1, ...settings }).map(
        ([key, value]) => `${key} = ${value}`,
      ),
      "ignore_startup_parameters = options",
    ].join("\n"),
  );
  const user = process.getuid?.() === 0 ? NOBODY : {};
  const pooler = spawn(program, ["pgbouncer.ini"], { ...user, cwd: folder, stdio: "ignore" });
  onTestFinished(() => {
    pooler.kill();
    fs.rmSync(folder, { recursive: true });
  });
  const url = Object.assign(new URL(db.url), { hostname: "127.0.0.1", port }).href;
  await until(() =>
    db
      .connect(url)
      .then((client) => client.end())
      .then(
        () => true,
        () => false,
      ),
  );
  return url;
}
