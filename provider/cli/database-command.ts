import { Command } from "commander";
import type { ConnectionOptions } from "../engine/model/public/connection-options";
import type { StatusOptions } from "../engine/model/public/public-types";

export type LoginFlags = Pick<ConnectionOptions, "role" | "auth" | "passwordCommand" | "poolMode">;

export interface DatabaseFlags extends LoginFlags {
  readonly url?: string;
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

export function withLoginFlags(command: Command): Command {
  return command
    .option("--role <role>", "a role to take on after logging in")
    .option("--auth <method>", "aws-iam: log in to RDS with a new token each time")
    .option(
      "--password-command <json>",
      "a program that prints the password, and its arguments, as a JSON list",
    )
    .option(
      "--pool-mode <mode>",
      "session or transaction, if a proxy's mode is not detected rightly",
    );
}

export function withConnectionFlags(command: Command): Command {
  return withLoginFlags(
    withoutEchoedUrls(command).option(
      "--url <url>",
      "the database (default: DATABASE_URL, then the PG* variables)",
    ),
  ).option("--json", "print the result as JSON");
}

export function connectionOf({
  url,
  role,
  auth,
  passwordCommand,
  poolMode,
}: LoginFlags & { readonly url?: string }): ConnectionOptions {
  return { url, role, auth, passwordCommand, poolMode };
}

/** A command on all the managed tables of a database, or some of them. */
export function databaseCommand(name: string): Command {
  return withConnectionFlags(new Command(name)).option(
    "--table <schema.name>",
    "only this table; may be repeated",
    collect,
  );
}

export function targetOf(flags: DatabaseFlags): StatusOptions {
  return { connection: connectionOf(flags), tables: flags.table };
}
