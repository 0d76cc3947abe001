import type { Command } from "commander";
import type { MaintainResult } from "../engine/model/public/public-types";
import { maintain } from "../engine/operations/maintain";
import { count, qualified } from "../engine/operations/text";
import { databaseCommand, type DatabaseFlags, targetOf } from "./database-command";
import { NO_TABLES, print, printError, printJson } from "./output";

interface MaintainFlags extends DatabaseFlags {
  readonly dryRun?: boolean;
  readonly at?: string;
  readonly lockTimeout?: string;
}

export function maintainCommand(): Command {
  return databaseCommand("maintain")
    .description("create the partitions that are due, and expire those past retention")
    .option("--dry-run", "show the plan and change nothing")
    .option("--at <time>", "with --dry-run: plan for this time, such as 2027-01-31T12:00Z")
    .option("--lock-timeout <duration>", "a lock budget for this pass alone, such as 5s")
    .action(async (flags: MaintainFlags) => {
      const { dryRun, at, lockTimeout } = flags;
      const result = await maintain({ ...targetOf(flags), dryRun, at, lockTimeout });
      if (flags.json) printJson(result);
      else printResult(result);
      if (!result.ok) process.exitCode = 1;
    });
}

function printResult({ tables, warnings }: MaintainResult): void {
  if (tables.length === 0) {
    printError(NO_TABLES);
    return;
  }
  for (const table of tables) {
    const name = qualified(table);
    if (table.steps.length > 0) print(table.preview ?? `${name}: ${table.summary}`);
    for (const warning of table.warnings) printError(`warning: ${warning}`);
    if (table.error) printError(`${name}: ${table.outcome}: ${table.error}`);
  }
  for (const warning of warnings) printError(`warning: ${warning}`);
  const tally = (["changed", "planned", "unchanged", "skipped", "failed"] as const).flatMap(
    (outcome) => {
      const amount = tables.filter((table) => table.outcome === outcome).length;
      return amount > 0 ? `${amount} ${outcome}` : [];
    },
  );
  print(`${count(tables.length, "table")}: ${tally.join(", ")}`);
}
