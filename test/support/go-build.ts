import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";

/** Builds `main` of the Go module in `cwd` as the file `program`. `stamp` sets a variable in it. */
export async function goBuild({ cwd, main, stamp, program }) {
  const name = path.basename(program);
  console.error(`Building ${name} with Go, once: about 5 minutes on 2 cores.`);
  fs.mkdirSync(path.dirname(program), { recursive: true });
  const partial = `${program}.${process.pid}`;
  const go = spawn(
    "go",
    ["build", "-v", "-trimpath", "-buildvcs=false", `-ldflags=-X ${stamp}`, `-o=${partial}`, main],
    {
      cwd,
      env: { ...process.env, CGO_ENABLED: "0" },
      stdio: ["ignore", 2, "pipe"],
    },
  );
  let log = "";
  go.stderr.on("data", (chunk) => (log += chunk));
  const started = Date.now();
  const progress = setInterval(() => {
    const seconds = Math.round((Date.now() - started) / 1000);
    console.error(`  ${seconds} s: ${log.split("\n").length - 1} packages fetched or compiled`);
  }, 15_000);
  const [status] = await once(go, "close").finally(() => clearInterval(progress));
  if (status !== 0)
    throw new Error(
      `${name} did not build. Install the Go that its go.mod names, or put ${name} on PATH.\n${log.slice(-2000)}`,
    );
  fs.renameSync(partial, program);
}
