import { groupBy } from "../../engine/operations/reports";
import { count, printable } from "../../engine/operations/text";
import type { ResourceReview, Review } from "./review-preview";

// GitHub refuses a comment of more than 65,536 characters.
const LONGEST_REPORT = 65_000;

const backticksBeyond = (text: string, least: number): string =>
  "`".repeat(
    (text.match(/`+/g) ?? []).reduce((longest, run) => Math.max(longest, run.length + 1), least),
  );

// All that comes from a preview is shown as code, where no markup, link or mention takes effect.
function inline(text: string): string {
  const ticks = backticksBeyond(text, 1);
  const pad = /^[` ]|[` ]$|^$/.test(text) ? " " : "";
  return ticks + pad + printable(text) + pad + ticks;
}

function block(lines: readonly string[], language = "text"): string {
  const text = lines
    .flatMap((line) => line.split("\n"))
    .map(printable)
    .join("\n");
  const fence = backticksBeyond(text, 3);
  return `${fence}${language}\n${text}\n${fence}`;
}

const titled = (title: string, lines: readonly string[]): string[] =>
  lines.length > 0 ? [`**${title}**`, block(lines)] : [];

const RISK = { yes: 0, unknown: 1, no: 2 };

const abridged = (lines: readonly string[], most: number): string[] => [
  ...lines.slice(0, most).map((line) => line.slice(0, 1000)),
  ...(lines.length > most ? [`and ${lines.length - most} more`] : []),
];

export function renderMarkdown(review: Review): string {
  const { resources, errors, leftInForce, warnings } = review;
  const head = [
    "## Partition changes",
    verdict(review),
    ...titled("Errors", abridged(errors, 20)),
    ...titled("Left in force", abridged(leftInForce, 20)),
    ...titled("Warnings", abridged(warnings, 5)),
  ];
  const tables = [
    ...groupBy(
      resources.toSorted((one, other) => RISK[one.dataLoss] - RISK[other.dataLoss]),
      ({ table }) => table,
    ),
  ];
  const sections = (withSql: boolean): string[] =>
    tables.map(([table, group]) =>
      [
        `### ${table === undefined ? "Other resources" : inline(table)}`,
        ...group.flatMap((each) => describe(each, withSql)),
      ].join("\n\n"),
    );
  const whole = [...head, ...sections(true)].join("\n\n");
  if (whole.length <= LONGEST_REPORT) return `${whole}\n`;
  let left = LONGEST_REPORT - head.join("\n\n").length - 200;
  const fitting = sections(false).filter((section) => (left -= section.length + 2) >= 0);
  const rest = tables.length - fitting.length;
  return `${[...head, ...fitting, `The SQL${rest > 0 ? ` and ${count(rest, "more table")}` : ""} did not fit. See \`pulumi preview\`.`].join("\n\n")}\n`;
}

function verdict({ resources, errors, leftInForce }: Review): string {
  const amount = (risk: ResourceReview["dataLoss"]): number =>
    resources.filter(({ dataLoss }) => dataLoss === risk).length;
  const changes = resources.filter(({ operation }) => operation !== "same").length;
  const alarms = [
    errors.length > 0 && "**The preview failed**, so it may not show everything.",
    amount("yes") > 0 && `**Data would be lost** through ${count(amount("yes"), "resource")}.`,
    amount("unknown") > 0 &&
      `**Data may be lost** through ${count(amount("unknown"), "resource")} with no plan that was checked against the database.`,
    leftInForce.length > 0 && `**The program does not declare all that stays in force.**`,
  ].filter(Boolean);
  if (alarms.length > 0) return `> [!CAUTION]\n> ${alarms.join(" ")}`;
  const unchecked = resources.filter(({ operation, checked }) => operation === "same" && !checked);
  return [
    changes === 0 ? "No changes." : `${count(changes, "change")}. No data is lost.`,
    ...(unchecked.length > 0
      ? [
          `**${count(unchecked.length, "resource")} could not be checked against the database**, so there may be drift.`,
        ]
      : []),
  ].join(" ");
}

function describe(
  { type, name, operation, summary, data, locks, sql, warnings, dataLoss }: ResourceReview,
  withSql: boolean,
): string[] {
  return [
    `${inline(operation)} ${type} ${inline(name)}${summary ? `: ${inline(summary)}` : ""}`,
    ...titled(dataLoss === "yes" ? "Data at risk" : "Data", data),
    ...titled("Hazards", [...warnings, ...locks]),
    ...(withSql && sql.length > 0
      ? ["<details><summary>SQL</summary>", block(sql, "sql"), "</details>"]
      : []),
  ];
}
