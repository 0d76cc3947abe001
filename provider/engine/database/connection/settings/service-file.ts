import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { PgPartitionError } from "../../../model/error";
import type { ConnectionParameters } from "./connection-string";

/** The section `service` of the user's connection service file, or else of the system's. */
export function readService(
  service: string,
  usersFile: string | undefined,
  env: NodeJS.ProcessEnv,
): ConnectionParameters {
  const files = [
    usersFile ?? join(homedir(), ".pg_service.conf"),
    // libpq has its folder compiled in. These are Debian's and Red Hat's.
    ...(env.PGSYSCONFDIR
      ? [env.PGSYSCONFDIR]
      : ["/etc/postgresql-common", "/etc/sysconfig/pgsql"]
    ).map((folder) => join(folder, "pg_service.conf")),
  ];
  for (const file of files.filter((each) => existsSync(each))) {
    const section = sectionOf(file, service);
    if (section) return section;
  }
  throw new PgPartitionError(
    "invalid",
    `The service "${service}" is in none of ${files.join(", ")}. Add it, or name its file in PGSERVICEFILE.`,
  );
}

function sectionOf(file: string, service: string): ConnectionParameters | undefined {
  const lines = readLines(file);
  const start = lines.findIndex((line) => line.startsWith(`[${service}]`));
  if (start < 0) return undefined;
  const parameters: [string, string][] = [];
  for (const [index, line] of [...lines.entries()].slice(start + 1)) {
    if (line.startsWith("[")) break;
    if (line === "" || line.startsWith("#")) continue;
    const [, name, value = ""] = /^(\w+)\s*=\s*(.*)$/.exec(line) ?? [];
    if (name === undefined || name === "service") {
      throw new PgPartitionError(
        "invalid",
        `Line ${index + 1} of ${file} cannot be read. Write it as name=value, and name no other service.`,
      );
    }
    // In this file, libpq lets the first of two stand.
    if (!parameters.some(([earlier]) => earlier === name)) parameters.push([name, value]);
  }
  return parameters;
}

function readLines(file: string): string[] {
  try {
    return readFileSync(file, "utf8")
      .split("\n")
      .map((line) => line.trim());
  } catch (cause) {
    const reason = (cause as NodeJS.ErrnoException).code ?? "unknown error";
    throw new PgPartitionError(
      "invalid",
      `${file} cannot be read (${reason}). Check its permissions.`,
      { cause },
    );
  }
}
