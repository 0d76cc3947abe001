import { Command } from "commander";
import { collect, withLoginFlags, withoutEchoedUrls } from "./database-command";
import { REMOTE_PREFIX } from "./worker/remotes";
import type { WorkerFlags } from "./worker/serve";

export function workerCommand(): Command {
  return (
    withLoginFlags(withoutEchoedUrls(new Command("worker")))
      .description("run maintenance on schedule, and SQL tasks, until stopped")
      .option(
        "--url <url>",
        "a database; may be repeated (default: DATABASE_URL, then the PG* variables)",
        collect,
      )

      .option("--table <schema.name>", "maintain only this table; may be repeated", collect)
      .option("--json", "accepted for symmetry: the log is always JSON")
      .option(
        "--schedule <cron>",
        "for a database that declares no schedule for workers",
        "* * * * *",
      )
      .option("--concurrency <tasks>", "how many tasks to run at once in each database", Number, 4)
      .option(
        "--max-connection-tasks <tasks>",
        "how many tasks one connection serves",
        Number,
        1000,
      )
      .option("--max-connection-age <duration>", "how long one connection serves tasks", "1 hour")
      .option("--poll <duration>", "how often to look for work", "1 second")
      .option("--grace <duration>", "how long running tasks may go on after SIGTERM", "20 seconds")
      .option("--port <port>", "serve /metrics and /healthz on this port", Number)
      .option("--host <address>", "the address to serve them on", "127.0.0.1")
      .addHelpText(
        "after",
        `\nA task's remote NAME is the URL in the variable ${REMOTE_PREFIX}NAME.`,
      )
      // No other command needs what that loads, and it takes time.
      .action(async (flags: WorkerFlags) => (await import("./worker/serve.js")).serve(flags))
  );
}
