import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import net from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";
import { cacheRoot } from "./cache";
import { freePort } from "./embedded-server";
import { startProcess } from "./run-process";
import { until } from "./tables";

const GATEWAY = "github.com/versity/versitygw/cmd/versitygw@v1.8.0";
const FOLDER = path.join(cacheRoot, "versitygw-1.8.0");

/** Versity's S3 gateway over a folder, on loopback. Go builds it the first time. */
export async function startS3Server() {
  const binary = path.join(FOLDER, "versitygw");
  if (!fs.existsSync(binary))
    execFileSync("go", ["install", GATEWAY], {
      cwd: tmpdir(),
      env: { ...process.env, GOBIN: FOLDER, CGO_ENABLED: "0" },
      stdio: "pipe",
    });
  const home = fs.mkdtempSync(path.join(tmpdir(), "pgpartition-s3-"));
  const [bucket, metadata] = [path.join(home, "buckets/archive"), path.join(home, "metadata")];
  for (const folder of [bucket, metadata]) fs.mkdirSync(folder, { recursive: true });
  const [port, secret] = [await freePort(), randomBytes(12).toString("hex")];
  const server = startProcess(
    binary,
    [
      "--quiet",
      "--port",
      `127.0.0.1:${port}`,
      "posix",
      "--sidecar",
      metadata,
      path.dirname(bucket),
    ],
    {
      env: { ROOT_ACCESS_KEY: "test", ROOT_SECRET_KEY: secret },
    },
  );
  await until(
    () =>
      new Promise((answer) => {
        const probe = net
          .connect(port, "127.0.0.1", () => answer(probe.end()))
          .on("error", () => answer(false));
      }),
  );
  return {
    endpoint: `http://127.0.0.1:${port}`,
    /** The folder behind the bucket `archive`. */
    bucket,
    env: {
      AWS_ACCESS_KEY_ID: "test",
      AWS_SECRET_ACCESS_KEY: secret,
      AWS_EC2_METADATA_DISABLED: "true",
    },
    async stop() {
      process.kill(server.pid, "SIGKILL");
      await server.finished;
      fs.rmSync(home, { recursive: true, force: true });
    },
  };
}
