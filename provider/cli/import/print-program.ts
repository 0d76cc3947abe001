import type { InferredTable } from "../../engine/operations/import-tables";
import { printable, qualified } from "../../engine/operations/text";

const LINE_WIDTH = 90;

/** A program that is both TypeScript and an ES module. */
export function printProgram(tables: readonly InferredTable[]): string {
  const names = new Set<string>();
  const blocks = tables.map(({ table, args, policy, notes }, at) => {
    const comments = (notes.length > 0 ? [`${qualified(table)}:`, ...notes] : []).map(
      (note) => `// ${printable(note)}`,
    );
    if (!args) return comments.join("\n");
    const short = table.schema === "public" ? table.name : `${table.schema}.${table.name}`;
    // Pulumi reads "::" as a separator.
    const plainName = short.replaceAll(":", "_");
    const name = names.has(plainName) ? `${plainName}-${at}` : plainName;
    names.add(name);
    const variable = `${short.replace(/[^A-Za-z0-9]+(.?)/g, (_, letter: string) => letter.toUpperCase()).replace(/^(?=\d|$)/, "the")}Table`;
    const unique = names.has(`const ${variable}`) ? `${variable}${at}` : variable;
    names.add(`const ${unique}`);
    const declaration = `new pgpartition.PartitionedTable(${source(name)}, ${source({ ...args, name: name === table.name ? undefined : table.name })});`;
    const retention =
      policy &&
      `new pgpartition.RetentionPolicy(${source(name)}, ${source({ table: new Code(unique), ...policy })});`;
    return [
      ...comments,
      retention ? `const ${unique} = ${declaration}\n\n${retention}` : declaration,
    ].join("\n");
  });
  return [
    `import * as pgpartition from "pulumi-pgpartition";`,
    ...blocks,
    `// With pg_cron, leave \`runner\` out. Otherwise, deploy \`pgpartition worker\`.\nnew pgpartition.MaintenanceSchedule("hourly", { schedule: "@hourly", runner: "worker" });\n`,
  ].join("\n\n");
}

class Code {
  constructor(readonly text: string) {}
}

function source(value: unknown, indent = ""): string {
  if (value instanceof Code) return value.text;
  if (typeof value !== "object" || value === null) return printable(JSON.stringify(value));
  const inner = `${indent}  `;
  const [open, close] = Array.isArray(value) ? ["[", "]"] : ["{ ", " }"];
  const parts = Object.entries(value)
    .filter(([, each]) => each !== undefined)
    .map(([key, each]) => {
      const label =
        key === "__proto__" ? `[${source(key)}]` : /^[A-Za-z_]\w*$/.test(key) ? key : source(key);
      return `${Array.isArray(value) ? "" : `${label}: `}${source(each, inner)}`;
    });
  const line = `${open}${parts.join(", ")}${close}`;
  const fits =
    line.length + indent.length <= LINE_WIDTH - (indent ? 15 : 45) && !line.includes("\n");
  return fits
    ? line
    : `${open.trim()}\n${parts.map((part) => `${inner}${part},\n`).join("")}${indent}${close.trim()}`;
}
