import { type Command, Option } from "commander";
import { importTables } from "../engine/operations/import-tables";
import { printable, qualified } from "../engine/operations/text";
import { databaseCommand, type DatabaseFlags, targetOf } from "./database-command";
import { printHcl } from "./import/print-hcl";
import { printProgram } from "./import/print-program";
import { printError, printJson } from "./output";

const PRINTERS = { pulumi: printProgram, terraform: printHcl };

export function importCommand(): Command {
  return databaseCommand("import")
    .description("print a program for the partitioned tables that a database already has")
    .addOption(
      new Option("--format <host>", "what the program is for")
        .choices(Object.keys(PRINTERS))
        .default("pulumi"),
    )
    .action(async (flags: DatabaseFlags & { format: keyof typeof PRINTERS }) => {
      const tables = await importTables(targetOf(flags));
      if (tables.length === 0)
        printError(
          "This database has no partitioned table. To partition one, declare it with convert.",
        );
      for (const { table, notes } of tables)
        if (notes.length > 0)
          printError([`${qualified(table)}:`, ...notes].map(printable).join("\n  "));
      if (flags.json) printJson({ tables });
      else if (tables.length > 0) process.stdout.write(PRINTERS[flags.format](tables));
    });
}
