import { Command } from "commander";
import type { StatusOptions } from "../engine/model/public/public-types";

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

export function withConnectionFlags(command: Command): Command {
  return withoutEchoedUrls(command)
    .option("--url <url>", "the database (default: DATABASE_URL, then the PG* variables)")
    .option("--role <role>", "a role to take on after logging in")
    .option("--json", "print the result as JSON");
}

/** A command on all the managed tables of a database, or some of them. */
export function databaseCommand(name: string): Command {
  return withConnectionFlags(new Command(name)).option(
    "--table <schema.name>",
    "only this table; may be repeated",
    collect,
  );
}

export function targetOf({ url, role, table }: DatabaseFlags): StatusOptions {
  return { connection: { url, role }, tables: table };
}
