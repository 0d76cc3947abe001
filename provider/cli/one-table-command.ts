import { Command } from "commander";
import type { TableOptions, TableResult } from "../engine/model/public/public-types";
import { qualified } from "../engine/operations/text";
import { connectionOf, type DatabaseFlags, withConnectionFlags } from "./database-command";
import { print, printError, printJson } from "./output";

export type OneTableFlags = Pick<TableOptions, "table" | "dryRun" | "lockTimeout"> &
  Omit<DatabaseFlags, "table">;

/** A command that changes the one table that it is given. */
export function oneTableCommand(name: string): Command {
  return withConnectionFlags(new Command(name))
    .requiredOption("--table <schema.name>", "the table")
    .option("--dry-run", "show the plan and change nothing")
    .option("--lock-timeout <duration>", "a lock budget in place of the table's, such as 5s");
}

export function optionsOf(flags: OneTableFlags): TableOptions {
  const { table, dryRun, lockTimeout } = flags;
  return { connection: connectionOf(flags), table, dryRun, lockTimeout, onProgress: printError };
}

export function printTableResult(result: TableResult, { json }: OneTableFlags): void {
  if (json) {
    printJson(result);
    return;
  }
  print(result.preview ?? `${qualified(result)}: ${result.summary}`);
  for (const warning of result.warnings) printError(`warning: ${warning}`);
}
