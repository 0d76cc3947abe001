export interface PlanParts {
  readonly summary: string;
  readonly data: readonly string[];
  readonly locks: readonly string[];
  readonly sql: readonly string[];
}

/** The sections of a plan's text, to be laid out again. No verdict rests on them: see plan-record.ts. */
export function splitPlan(text: string): PlanParts {
  const sections = new Map<string, string[]>();
  const summary: string[] = [];
  let current = summary;
  for (const line of text.split(/\r?\n/)) {
    if (/^(Data|Locks|SQL):$/.test(line)) sections.set(line, (current = []));
    else current.push(current === summary ? line : line.slice(2));
  }
  return {
    summary: summary.join(" "),
    data: sections.get("Data:") ?? [],
    locks: sections.get("Locks:") ?? [],
    sql: sections.get("SQL:") ?? [],
  };
}
