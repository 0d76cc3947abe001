import { InvalidArgumentError, type Command } from "commander";
import { restore } from "../engine/operations/restore";
import { collect } from "./database-command";
import {
  oneTableCommand,
  optionsOf,
  printTableResult,
  type OneTableFlags,
} from "./one-table-command";

interface RestoreFlags extends OneTableFlags {
  readonly partition: string;
  readonly keepFor?: string;
  readonly from?: string;
  readonly renameColumn?: [string, string][];
  readonly skipColumn?: string[];
}

function collectRename(given: string, earlier: [string, string][] = []): [string, string][] {
  const [, old, now] = /^(.+)=(.+)$/s.exec(given) ?? [];
  if (old === undefined || now === undefined)
    throw new InvalidArgumentError("Write it as old=new.");
  return [...earlier, [old, now]];
}

export function restoreCommand(): Command {
  return oneTableCommand("restore")
    .description("bring an archived or detached partition back")
    .requiredOption("--partition <name>", "the name that it had")
    .option("--keep-for <duration>", "how long it is kept from expiring again (default: 7 days)")
    .option("--from <folder>", "an archive that this database did not make, as a path or a URL")
    .option(
      "--rename-column <old=new>",
      "a column that has been renamed since; may be repeated",
      collectRename,
    )
    .option(
      "--skip-column <name>",
      "a column that has been dropped since; may be repeated",
      collect,
    )
    .action(async (flags: RestoreFlags) => {
      const { partition, keepFor, from, renameColumn = [], skipColumn = [] } = flags;
      const columns = Object.fromEntries<string | null>([
        ...renameColumn,
        ...skipColumn.map((name) => [name, null] as const),
      ]);
      printTableResult(
        await restore({ ...optionsOf(flags), partition, keepFor, from, columns }),
        flags,
      );
    });
}
