import { Command } from "commander";
import type { AddressInfo } from "node:net";
import { z } from "zod";
import type { ConnectionSettings } from "../engine/database/connection/resolve-connection";
import { PgPartitionError } from "../engine/model/error";
import { milliseconds, readWith, span, wholeNumber } from "../engine/model/spec/fields";
import { parseArgs } from "../engine/model/spec/parse-args";
import { settingsOf } from "../engine/operations/with-database";
import { collect, withoutEchoedUrls } from "./database-command";

type WorkerFlags = Record<"schedule" | "poll" | "grace" | "host" | "maxConnectionAge", string> &
  Record<"concurrency" | "maxConnectionTasks", number> & {
    url?: string[];
    table?: string[];
    role?: string;
    port?: number;
  };

const REMOTE_PREFIX = "PGPARTITION_REMOTE_";

export function workerCommand(): Command {
  return withoutEchoedUrls(new Command("worker"))
    .description("run maintenance on schedule, and SQL tasks, until stopped")
    .option(
      "--url <url>",
      "a database; may be repeated (default: DATABASE_URL, then the PG* variables)",
      collect,
    )
    .option("--role <role>", "a role to take on after logging in")
    .option("--table <schema.name>", "maintain only this table; may be repeated", collect)
    .option("--json", "accepted for symmetry: the log is always JSON")
    .option(
      "--schedule <cron>",
      "for a database that declares no schedule for workers",
      "* * * * *",
    )
    .option("--concurrency <tasks>", "how many tasks to run at once in each database", Number, 4)
    .option("--max-connection-tasks <tasks>", "how many tasks one connection serves", Number, 1000)
    .option("--max-connection-age <duration>", "how long one connection serves tasks", "1 hour")
    .option("--poll <duration>", "how often to look for work", "1 second")
    .option("--grace <duration>", "how long running tasks may go on after SIGTERM", "20 seconds")
    .option("--port <port>", "serve /metrics and /healthz on this port", Number)
    .option("--host <address>", "the address to serve them on", "127.0.0.1")
    .addHelpText("after", `\nA task's remote NAME is the URL in the variable ${REMOTE_PREFIX}NAME.`)
    .action(serve);
}

async function serve(flags: WorkerFlags): Promise<void> {
  // No other command needs these, and they take time to load.
  const [{ default: pino }, { DatabaseWorker }, { serveEndpoints }, { parseCron }] =
    await Promise.all([
      import("pino"),
      import("../engine/operations/database-worker.js"),
      import("./worker/http-endpoints.js"),
      import("../engine/model/spec/cron.js"),
    ]);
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
  const workers = (flags.url ?? [undefined]).map(
    (url) => new DatabaseWorker(settingsOf({ url, role: flags.role }), options, log),
  );
  const port = parseArgs(
    wholeNumber(0)
      .refine((each) => each < 2 ** 16, "is not a port.")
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

function remotesFromEnvironment(): Map<string, ConnectionSettings> {
  const remotes = Object.entries(process.env).filter(([variable]) =>
    variable.startsWith(REMOTE_PREFIX),
  );
  return new Map(
    remotes.map(([variable, url]) => {
      // Left empty, it would fall back on the worker's own database.
      if (!url)
        throw new PgPartitionError("invalid", `${variable} is empty. Give it a URL, or unset it.`);
      return [variable.slice(REMOTE_PREFIX.length).toLowerCase(), settingsOf(url, variable)];
    }),
  );
}
