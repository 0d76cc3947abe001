import { Command, Option } from "commander";
import type { UnmanageOptions } from "../engine/model/public/public-types";
import { unmanage } from "../engine/operations/unmanage";
import { connectionOf, type DatabaseFlags, withConnectionFlags } from "./database-command";
import { print, printError, printJson } from "./output";

type UnmanageFlags = Omit<UnmanageOptions, "connection" | "onProgress"> &
  Omit<DatabaseFlags, "table">;

export function unmanageCommand(): Command {
  return withConnectionFlags(new Command("unmanage"))
    .description("end what no program declares any more, and delete no row")
    .option("--table <schema.name>", "a table: its layout, its policy and its rollups")
    .addOption(
      new Option("--only <what>", "with --table: end this alone").choices(["policy", "layout"]),
    )
    .option("--rollup <schema.name>", "the rollup that writes into this table")
    .option("--task <name>", "a SqlTask, by the name that its resource had")
    .option("--schedule <name>", "a MaintenanceSchedule, by the name that its resource had")
    .option("--stack <organization/project/stack>", "where two stacks use one name")
    .option("--dry-run", "show the plan and change nothing")
    .option("--lock-timeout <duration>", "a lock budget in place of the table's, such as 5s")
    .action(async (flags: UnmanageFlags) => {
      const { table, only, rollup, task, schedule, stack, dryRun, lockTimeout, json } = flags;
      const result = await unmanage({
        table,
        only,
        rollup,
        task,
        schedule,
        stack,
        dryRun,
        lockTimeout,
        connection: connectionOf(flags),
        onProgress: printError,
      });
      if (json) {
        printJson(result);
        return;
      }
      for (const ended of result.ended) print(`${flags.dryRun ? "Would end" : "Ended"} ${ended}.`);
      if (result.preview) print(result.preview);
      for (const warning of result.warnings) printError(`warning: ${warning}`);
    });
}
