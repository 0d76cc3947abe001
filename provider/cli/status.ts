import type { Command } from "commander";
import type { TableStatus } from "../engine/operations/public-types";
import { status } from "../engine/operations/status";
import { count, formatBytes } from "../engine/report/format";
import { qualified } from "../engine/sql/quote";
import { databaseCommand, type DatabaseFlags, targetOf } from "./database-command";
import { NO_TABLES, print, printJson } from "./output";

export function statusCommand(): Command {
  return databaseCommand("status")
    .description("show sizes, coverage, the next expiry and the last run of each table")
    .action(async (flags: DatabaseFlags) => {
      const result = await status(targetOf(flags));
      if (flags.json) printJson(result);
      else print(result.tables.map(describeTable).join("\n\n") || NO_TABLES);
    });
}

type Line = readonly [label: string, text: string | undefined];

const time = (iso: string): string => `${iso.slice(0, 19).replace("T", " ")} UTC`;

function describeTable(table: TableStatus): string {
  const { lastRun, maintainedAt } = table;
  const lines: Line[] = [
    ["error", table.error],
    ["stack", table.stack],
    ["layout", table.layout],
    ["retention", table.retention ?? "none"],
    ...(table.error ? [] : contents(table)),
    ["maintained", maintainedAt ? time(maintainedAt) : "never: schedule `pgpartition maintain`"],
    ["last run", lastRun && `${time(lastRun.startedAt)}, ${lastRun.runner}, ${lastRun.outcome}`],
    ["", lastRun?.error],
    ...table.warnings.map((warning): Line => ["warning", warning]),
  ];
  const shown = lines.flatMap(([label, text]) => (text ? `  ${label.padEnd(15)}${text}` : []));
  return [qualified(table), ...shown].join("\n");
}

function contents(table: TableStatus): Line[] {
  const { rows, defaultPartition: fallback, nextExpiry: next, detached } = table;
  const size = [count(table.partitions, "partition"), formatBytes(table.bytes)];
  if (rows !== undefined) size.push(`about ${count(rows, "row")}`);
  const [firstDrop] = detached.flatMap(({ dropAt }) => dropAt ?? []).sort();
  const held = [
    count(detached.length, "partition"),
    formatBytes(detached.reduce((sum, { bytes }) => sum + bytes, 0)),
    firstDrop ? `the first is dropped after ${time(firstDrop)}` : "kept",
  ];
  return [
    ["size", size.join(", ")],
    [
      "covered until",
      table.coveredUntil ?? (table.overdue ? "no partition takes current writes" : undefined),
    ],
    [
      "default",
      fallback && (fallback.hasRows ? `has rows, ${formatBytes(fallback.bytes)}` : "empty"),
    ],
    ["next expiry", next && next.partition + (next.at ? ` at ${time(next.at)}` : "")],
    ["detached", detached.length > 0 ? held.join(", ") : undefined],
    [table.overdue ? "OVERDUE" : "due", table.due],
  ];
}
