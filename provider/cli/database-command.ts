import { Command } from "commander";
import type { StatusOptions } from "../engine/operations/public-types";

export interface DatabaseFlags {
  readonly url?: string;
  readonly role?: string;
  readonly table?: string[];
  readonly json?: boolean;
}

/** A command with the flags that every command on a database takes. */
export function databaseCommand(name: string): Command {
  return new Command(name)
    .option("--url <url>", "the database (default: DATABASE_URL, then the PG* variables)")
    .option("--role <role>", "a role to take on after logging in")
    .option(
      "--table <schema.name>",
      "only this table; may be repeated",
      (table: string, earlier?: string[]) => [...(earlier ?? []), table],
    )
    .option("--json", "print the result as JSON")
    .configureOutput({
      // A misspelt flag is echoed back, and may have a URL attached.
      outputError: (message, write) => {
        write(message.replace(/postgres(ql)?:\/\/\S*/gi, "postgres://..."));
      },
    });
}

export function targetOf({ url, role, table }: DatabaseFlags): StatusOptions {
  return { connection: { url, role }, tables: table };
}
