import type { TableStatus } from "../engine/model/public/public-types";
import { count, formatBytes } from "../engine/operations/text";

export type Line = readonly [label: string, text: string | undefined];

export const time = (iso: string): string => `${iso.slice(0, 19).replace("T", " ")} UTC`;

/** What is worth saying about a table, for the terminal and for the page. */
export function statusLines(table: TableStatus): Line[] {
  const { lastRun, maintainedAt } = table;
  const lines: Line[] = [
    ["error", table.error],
    ["stack", table.stack],
    ["layout", table.layout],
    ["conversion", table.conversion?.description],
    ...(table.rewrites ?? []).map(({ goal, description }): Line => [
      "rewrite",
      `${goal}: ${description}`,
    ]),
    ["retention", table.retention ?? "none"],
    ...(table.error ? [] : contents(table)),
    ["maintained", maintainedAt ? time(maintainedAt) : "never"],
    ["last run", lastRun && `${time(lastRun.startedAt)}, ${lastRun.runner}, ${lastRun.outcome}`],
    ["", lastRun?.error],
    ...table.warnings.map((warning): Line => ["warning", warning]),
  ];
  return lines.filter(([, text]) => text);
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
