import type { AddressInfo } from "node:net";
import pino from "pino";
import { z } from "zod";
import type { ConnectionOptions } from "../../engine/model/public/connection-options";
import {
  milliseconds,
  parseArgs,
  parseCron,
  readWith,
  span,
  wholeNumber,
} from "../../engine/operations/arguments";
import { settingsOf } from "../../engine/operations/connect";
import { DatabaseWorker } from "../../engine/operations/worker";
import { serveEndpoints } from "./http-endpoints";
import { remotesFromEnvironment } from "./remotes";

export type WorkerFlags = Record<
  "schedule" | "poll" | "grace" | "host" | "maxConnectionAge",
  string
> &
  Record<"concurrency" | "maxConnectionTasks", number> &
  Pick<ConnectionOptions, "role" | "auth" | "passwordCommand" | "poolMode"> & {
    url?: string[];
    table?: string[];

    port?: number;
  };

export async function serve(flags: WorkerFlags): Promise<void> {
  const [stopping, abandon] = [new AbortController(), new AbortController()];
  const graceMs = parseArgs(span, flags.grace, ["--grace"]);
  const options = {
    schedule: parseArgs(z.string().transform(readWith(parseCron)), flags.schedule, ["--schedule"]),
    concurrency: parseArgs(wholeNumber(1), flags.concurrency, ["--concurrency"]),
    tasksPerConnection: parseArgs(wholeNumber(1), flags.maxConnectionTasks, [
      "--max-connection-tasks",
    ]),
    connectionAgeMs: parseArgs(milliseconds, flags.maxConnectionAge, ["--max-connection-age"]),
    pollMs: parseArgs(milliseconds, flags.poll, ["--poll"]),
    tables: flags.table,
    remotes: remotesFromEnvironment(),
    stopping: stopping.signal,
    abandon: abandon.signal,
  };
  const log = pino(
    { timestamp: pino.stdTimeFunctions.isoTime, formatters: { level: (level) => ({ level }) } },
    pino.destination({ sync: true }),
  );
  const { role, auth, passwordCommand, poolMode } = flags;
  const workers = (flags.url ?? [undefined]).map(
    (url) =>
      new DatabaseWorker(settingsOf({ url, role, auth, passwordCommand, poolMode }), options, log),
  );
  const port = parseArgs(
    wholeNumber(0)
      .refine((each) => each < 2 ** 16, "is not a port. Use a number up to 65535.")
      .optional(),
    flags.port,
    ["--port"],
  );
  const server = port === undefined ? undefined : await serveEndpoints(workers, flags.host, port);
  if (server) log.info({ port: (server.address() as AddressInfo).port }, "listening");

  for (const signal of ["SIGTERM", "SIGINT"]) {
    process.once(signal, () => {
      log.info({ signal }, "stopping");
      stopping.abort();
      setTimeout(() => {
        abandon.abort();
        // Whatever is cut off here, the next run finishes.
        setTimeout(() => process.exit(), 5 * options.pollMs).unref();
      }, graceMs).unref();
    });
  }
  await Promise.all(workers.map((worker) => worker.run()));
  server?.close().closeAllConnections();
  log.info("stopped");
}
