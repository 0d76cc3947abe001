import type { InForce } from "../snapshot/in-force";
import { qualified } from "../sql/quote";

export function describeInForce({ kind, name, table }: InForce): string {
  if (kind === "table") return `the layout of ${name}`;
  if (kind === "policy") return `the retention policy of ${name}`;
  return kind === "rollup" && table
    ? `the rollup of ${qualified(table)} into ${name}`
    : `the ${kind} ${JSON.stringify(name)}`;
}

/** The command that ends it. */
export function commandToEnd({
  kind,
  name,
  stack,
}: Pick<InForce, "kind" | "name" | "stack">): string {
  const isNamed = kind === "task" || kind === "schedule";
  return [
    "pgpartition unmanage",
    `--${kind === "policy" ? "table" : kind}`,
    shellWord(name),
    ...(kind === "policy" ? ["--only policy"] : []),
    ...(isNamed && stack !== undefined ? ["--stack", shellWord(stack)] : []),
  ].join(" ");
}

function shellWord(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}
