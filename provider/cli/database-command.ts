import { Command } from "commander";
import type { StatusOptions } from "../engine/operations/public-types";

export interface DatabaseFlags {
  readonly url?: string;
  readonly role?: string;
  readonly table?: string[];
  readonly json?: boolean;
}

export function collect(value: string, earlier?: string[]): string[] {
  return [...(earlier ?? []), value];
}

/** A misspelt flag is echoed back, and may have a URL attached. */
export function withoutEchoedUrls(command: Command): Command {
  return command.configureOutput({
    outputError: (message, write) => {
      write(message.replace(/postgres(ql)?:\/\/\S*/gi, "postgres://..."));
    },
  });
}

/** A command with the flags that every command on a database takes. */
export function databaseCommand(name: string): Command {
  return withoutEchoedUrls(new Command(name))
    .option("--url <url>", "the database (default: DATABASE_URL, then the PG* variables)")
    .option("--role <role>", "a role to take on after logging in")
    .option("--table <schema.name>", "only this table; may be repeated", collect)
    .option("--json", "print the result as JSON");
}

export function targetOf({ url, role, table }: DatabaseFlags): StatusOptions {
  return { connection: { url, role }, tables: table };
}
