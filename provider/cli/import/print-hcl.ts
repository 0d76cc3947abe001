import type { InferredTable } from "../../engine/operations/import-tables";
import { qualified, printable } from "../../engine/operations/text";
import { argumentsOf, ArgumentType } from "../../engine/operations/argument-types";
import { HCL_TYPES, PROVIDER_SOURCE, snakeCase } from "../../resources/hcl-names";

const PREAMBLE = `terraform {
  required_providers {
    pgpartition = { source = "${PROVIDER_SOURCE}" }
  }
}`;

const SCHEDULE = `# With pg_cron, leave \`runner\` out. Otherwise, deploy \`pgpartition worker\`.
resource "${HCL_TYPES.MaintenanceSchedule}" "hourly" {
  name     = "hourly"
  schedule = "@hourly"
  runner   = "worker"
}`;

type Entry = readonly [label: string, source: string];

/** A configuration, laid out as `fmt` would. */
export function printHcl(tables: readonly InferredTable[]): string {
  const labels = new Set<string>();
  const blocks = tables.flatMap(({ table, args, policy, notes }) => {
    const comments = (notes.length > 0 ? [`${qualified(table)}:`, ...notes] : [])
      .map((note) => `# ${printable(note).trimEnd()}\n`)
      .join("");
    if (!args) return comments.trimEnd();
    const short = table.schema === "public" ? table.name : `${table.schema}_${table.name}`;
    let label = short.replace(/\W+/g, "_").replace(/^(?=\d)/, "_");
    while (labels.has(label)) label += "_";
    labels.add(label);
    const block = (
      type: "PartitionedTable" | "RetentionPolicy",
      given: object,
      ...first: Entry[]
    ): string =>
      `resource "${HCL_TYPES[type]}" "${label}" ${braced([...first, ...entriesOf({ kind: "object", fields: argumentsOf(type) }, given)])}`;
    return [
      comments + block("PartitionedTable", args),
      ...(policy
        ? [
            block("RetentionPolicy", policy, [
              "table",
              `${HCL_TYPES.PartitionedTable}.${label}.ref`,
            ]),
          ]
        : []),
    ];
  });
  return `${[PREAMBLE, ...blocks, SCHEDULE].join("\n\n")}\n`;
}

const ANY: ArgumentType = { kind: "any" };

function entriesOf(type: ArgumentType, value: object): Entry[] {
  return Object.entries(value)
    .filter(([, each]) => each !== undefined)
    .map(([key, each]) =>
      type.kind === "object"
        ? [snakeCase(key), source(type.fields[key]?.type ?? ANY, each)]
        : [quoted(key), source(type.kind === "map" ? type.of : ANY, each)],
    );
}

function source(type: ArgumentType, value: unknown): string {
  if (type.kind === "list" || Array.isArray(value)) {
    const items = [value].flat().map((each) => source(type.kind === "list" ? type.of : ANY, each));
    return items.some((item) => item.includes("\n"))
      ? `[\n${indent(items.map((item) => `${item},`).join("\n"))}\n]`
      : `[${items.join(", ")}]`;
  }
  if (typeof value === "string") return quoted(value);
  return typeof value === "object" && value !== null
    ? braced(entriesOf(type, value))
    : JSON.stringify(value);
}

const indent = (text: string): string => text.replace(/^/gm, "  ");

/** `fmt` lines up the equals signs in each run of one-line values. */
function braced(entries: readonly Entry[]): string {
  if (entries.length === 0) return "{}";
  const runs: Entry[][] = [[]];
  for (const entry of entries) {
    if (entry[1].includes("\n")) runs.push([entry], []);
    else runs.at(-1)?.push(entry);
  }
  const lines = runs.flatMap((run) => {
    const width = Math.max(...run.map(([label]) => label.length));
    return run.map(([label, value]) => `${label.padEnd(width)} = ${value}`);
  });
  return `{\n${indent(lines.join("\n"))}\n}`;
}

/** All but printable ASCII is escaped, so that each character is one column wide. */
function quoted(text: string): string {
  const coded = (character: string): string => {
    const hex = (character.codePointAt(0) ?? 0).toString(16);
    return hex.length > 4 ? `\\U${hex.padStart(8, "0")}` : `\\u${hex.padStart(4, "0")}`;
  };
  const escaped = text
    .replace(/["\\]/g, "\\$&")
    // A sign before the one that is doubled would be read as part of that.
    .replace(/[^ -~]|[$%](?=[$%]+\{)/gu, coded)
    .replace(/([$%])\{/g, "$1$1{");
  return `"${escaped}"`;
}
