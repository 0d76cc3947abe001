import { formatInstant, formatSize, totalSize } from "../model/describe/format";
import { groupBy } from "../model/group-by";
import { formatMilliseconds } from "../model/keys/duration";
import type { Size } from "../model/snapshot/size";
import { identifier, qualified } from "../model/sql/quote";
import type { Hazard } from "../model/step/hazard";
import { blocksApplication } from "../model/step/lock";
import type { Plan } from "../model/step/plan";
import { locksOf, sqlOf, type Step } from "../model/step/step";
import { count, formatBytes, printable } from "../model/text";
import { summarize } from "./summarize";

export const SQL_HIDDEN = "Hidden, because an argument is secret.";

const STEPS_UNFOLDED = 3;
const STATEMENTS_UNFOLDED = 40;
const TABLES_UNFOLDED = 8;
const LONGEST_TURN = 24;

/** A plan for people: a summary, the rows at stake, the locks, and the SQL. */
export function renderPlan(
  plan: Plan,
  sizes: ReadonlyMap<string, Size>,
  { hideSql = false } = {},
): string {
  const install = !plan.server.catalog.isCurrent && plan.server.catalog.access !== "none";
  const sql = hideSql ? [SQL_HIDDEN] : sqlLines(plan.steps);
  return [
    printable(`${qualified(plan.table)}: ${summarize(plan.steps)}`),
    ...section("Data", dataLines(plan.steps, sizes)),
    ...section("Copies", copyLines(plan.steps)),
    ...section("Locks", lockLines(plan)),
    ...section("SQL", [
      ...(install
        ? [
            `-- first, the pgpartition schema is ${plan.server.catalog.version > 0 ? "upgraded" : "installed"}`,
          ]
        : []),
      ...sql,
    ]),
  ].join("\n");
}

export function section(title: string, lines: readonly string[]): string[] {
  return lines.length === 0 ? [] : [`${title}:`, ...lines.map((line) => `  ${printable(line)}`)];
}

/** Keeps the first entries and the last, and says how many lie between. */
function fold<Item>(
  items: readonly Item[],
  limit: number,
  render: (item: Item) => string[],
  between: (hidden: number) => string,
): string[] {
  if (items.length <= limit) return items.flatMap(render);
  const head = items.slice(0, limit - 2);
  return [
    ...head.flatMap(render),
    between(items.length - head.length - 1),
    ...items.slice(-1).flatMap(render),
  ];
}

function fate(hazard: Hazard): string {
  const dropped =
    hazard.exportedTo === undefined
      ? "dropped after"
      : `exported to ${hazard.exportedTo} and removed after`;
  switch (hazard.kind) {
    case "deletes-rows":
      return hazard.exportedTo === undefined
        ? "DROPPED FOR GOOD"
        : `exported to ${hazard.exportedTo}, verified, and removed`;
    case "deletes-column":
      return `column ${identifier(hazard.column)} DROPPED FOR GOOD`;
    case "restores-rows":
      return "back in the table";
    case "schedules-deletion":
      return `already detached, ${dropped} ${formatInstant(hazard.dropAt)}`;
    case "hides-rows":
      return hazard.dropAt === undefined
        ? "detached and kept as tables"
        : `detached now, ${dropped} ${formatInstant(hazard.dropAt)} unless ${hazard.undoneBy ?? "the policy is loosened"}`;
  }
}

export function sizeOfHazard(
  { table, rows, byKey }: Hazard,
  sizes: ReadonlyMap<string, Size>,
): Size {
  const measured = rows === undefined && !byKey ? sizes.get(qualified(table)) : undefined;
  return measured ?? { bytes: 0, rows, exact: false };
}

function dataLines(steps: readonly Step[], sizes: ReadonlyMap<string, Size>): string[] {
  const hazards = steps.flatMap(({ hazard }) => hazard ?? []);
  const sizeOf = (hazard: Hazard): Size => sizeOfHazard(hazard, sizes);
  const nounOf = ({ kind, byKey }: Hazard): string =>
    kind === "deletes-column" || byKey ? "table" : "partition";
  return [...groupBy(hazards, (hazard) => nounOf(hazard) + fate(hazard)).values()].flatMap(
    (group) => [
      ...group
        .slice(0, 1)
        .map(
          (first) =>
            `${count(group.length, nounOf(first))}, ${formatSize(totalSize(group.map(sizeOf)))}: ${fate(first)}`,
        ),
      ...fold(
        group,
        TABLES_UNFOLDED,
        (hazard) => [`  ${qualified(hazard.table)}: ${formatSize(sizeOf(hazard))}`],
        (hidden) => `  ... ${hidden} more`,
      ),
    ],
  );
}

function copyLines(steps: readonly Step[]): string[] {
  const copies = steps.flatMap((step) => step.copies ?? []);
  if (copies.length === 0) return [];
  const { rows = 0, bytes } = totalSize(copies.map((each) => ({ ...each, exact: false })));
  const pause = steps.reduce((longest, { pauseMs = 0 }) => Math.max(longest, pauseMs), 0);
  return [
    `About ${count(rows, "row")}, which take about ${formatBytes(bytes)} of extra disk until the old tables are dropped.`,
    ...(pause > 0 ? [`The longest pause is expected to be about ${Math.ceil(pause)} ms.`] : []),
  ];
}

function lockLines({ steps, timeouts }: Plan): string[] {
  if (steps.every((step) => sqlOf(step).length === 0)) return [];
  const budgeted = steps.filter(
    (step) => step.run !== "concurrent" && locksOf(step).some(blocksApplication),
  );
  const budget = formatMilliseconds(timeouts.lockTimeoutMs);
  if (budgeted.length === 0)
    return [
      steps.at(-1)?.replans
        ? `None of these steps holds up queries. Those that are planned after them may, each for at most ${budget}.`
        : "No step holds up queries on the table.",
    ];
  const reading = budgeted.filter(({ readsRows }) => readsRows).length;
  return [
    `${count(budgeted.length, "step")} can hold up queries, each for at most ${budget}; one that cannot get its locks tries again.`,
    ...(reading === 0
      ? []
      : [
          `${count(reading, "step")} may read rows meanwhile, and will give up rather than take longer.`,
        ]),
  ];
}

function sqlLines(steps: readonly Step[]): string[] {
  const shown = steps.filter((each) => sqlOf(each).length > 0);
  const likenesses = shown.map(likeness);
  const lines: string[] = [];
  for (let start = 0; start < shown.length;) {
    // Work on each partition in turn repeats one step, or a few such as build and attach.
    const recurs = (length: number): boolean =>
      likenesses
        .slice(start, start + length)
        .every((each, offset) => each === likenesses[start + length + offset]);
    const period = Array.from({ length: LONGEST_TURN }, (_, at) => at + 1).find(recurs) ?? 1;
    const turns: Step[][] = [];
    const repeats = (at: number): boolean =>
      likenesses
        .slice(start, start + period)
        .every((each, offset) => each === likenesses[at + offset]);
    for (let at = start; repeats(at); at += period) turns.push(shown.slice(at, at + period));
    lines.push(
      ...fold(
        turns,
        STEPS_UNFOLDED,
        (turn) => turn.flatMap(stepLines),
        (hidden) => `-- ... ${hidden} more like this`,
      ),
    );
    start += turns.length * period;
  }
  return lines;
}

// Only steps that differ by their partition alone are folded, so no lock or statement is hidden.
function likeness(step: Step): string {
  const modes = locksOf(step).map(({ mode }) => mode);
  return [
    step.kind,
    step.headline ?? step.summary,
    ...modes,
    step.preparation?.length,
    sqlOf(step).length,
  ].join();
}

function stepLines(step: Step): string[] {
  const locks = [...groupBy(locksOf(step), ({ mode }) => mode)].map(([mode, group]) => {
    const names = fold(
      group,
      4,
      ({ table, subtree }) => [qualified(table) + (subtree ? " and below" : "")],
      (hidden) => `${hidden} more`,
    );
    return `${mode} on ${names.join(", ")}`;
  });
  return [
    `-- locks: ${locks.join("; ") || "none on a table in use"}`,
    ...fold(
      sqlOf(step),
      STATEMENTS_UNFOLDED,
      (statement) => `${statement.trimEnd()};`.split("\n"),
      (hidden) => `-- ... ${hidden} more statements`,
    ),
  ];
}
