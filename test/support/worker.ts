import { onTestFinished } from "vitest";
import { startCli } from "./cli";
import { killTree } from "./run-process";
import { until } from "./tables";

/** Starts `pgpartition worker`, and waits until it has looked at its database. */
export async function startWorker(url: string, flags: string[] = [], env = {}) {
  const run = startCli({ DATABASE_URL: url, ...env }, "worker", "--poll", "50ms", ...flags);
  let ended = false;
  void run.finished.then(() => (ended = true));
  const kill = async () => {
    if (!ended) await killTree(run.pid);
    await run.finished;
  };
  onTestFinished(kill);
  const log = () =>
    run.text.stdout
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  await until(() => ended || log().some(({ database }) => database));
  return {
    log,
    kill,
    stop() {
      process.kill(run.pid, "SIGTERM");
      return run.finished;
    },
    fetch: (path) => fetch(`http://127.0.0.1:${log().find(({ port }) => port).port}${path}`),
  };
}
