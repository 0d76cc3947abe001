import type { Command } from "commander";
import { writeFile } from "node:fs/promises";
import { PgPartitionError } from "../engine/model/error";
import type { TableStatus } from "../engine/model/public/public-types";
import { status } from "../engine/operations/status";
import { qualified } from "../engine/operations/text";
import { databaseCommand, type DatabaseFlags, targetOf } from "./database-command";
import { NO_TABLES, print, printJson } from "./output";
import { statusLines } from "./status-lines";
import { statusPage } from "./status-page";

export function statusCommand(): Command {
  return databaseCommand("status")
    .description("show sizes, coverage, the next expiry and the last run of each table")
    .option("--html <file>", "also write one self-contained page, with a timeline of each table")
    .action(async (flags: DatabaseFlags & { html?: string }) => {
      const { html } = flags;
      const result = await status({ ...targetOf(flags), timelines: html !== undefined });
      if (flags.json) printJson(result);
      else print(result.tables.map(describeTable).join("\n\n") || NO_TABLES);
      if (html === undefined) return;
      await writeFile(html, statusPage(result, new Date())).catch((cause: unknown) => {
        throw new PgPartitionError(
          "invalid",
          `Cannot write the page: ${(cause as Error).message}. Name a file in a folder that exists.`,
          { cause },
        );
      });
    });
}

function describeTable(table: TableStatus): string {
  const lines = statusLines(table).map(([label, text = ""]) => `  ${label.padEnd(15)}${text}`);
  return [qualified(table), ...lines].join("\n");
}
