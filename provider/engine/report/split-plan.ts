// Reads back what `renderPlan` and `previewResource` wrote: a preview carries a plan only as text.

export interface PlanParts {
  readonly summary: string;
  readonly data: readonly string[];
  readonly locks: readonly string[];
  readonly sql: readonly string[];
}

export function splitPlan(text: string): {
  readonly parts: PlanParts;
  readonly basis: "inspected" | "new database" | "unseen";
} {
  const sections = new Map<string, string[]>();
  const summary: string[] = [];
  let current = summary;
  for (const line of text.split(/\r?\n/)) {
    if (/^(Data|Locks|SQL):$/.test(line)) sections.set(line, (current = []));
    else current.push(current === summary ? line : line.slice(2));
  }
  const [first = ""] = summary;
  const unseen =
    first === "" ||
    /^(Some arguments|The database) .*, so the plan is made when it is applied\.$/.test(first);
  return {
    parts: {
      summary: summary.join(" "),
      data: sections.get("Data:") ?? [],
      locks: sections.get("Locks:") ?? [],
      sql: sections.get("SQL:") ?? [],
    },
    basis: unseen
      ? "unseen"
      : /^The database .*, so this plan assumes that nothing exists\.$/.test(first)
        ? "new database"
        : "inspected",
  };
}

/** Whether a line of a plan's data says that rows go with no export, now or after a delay. */
export function losesData(line: string): boolean {
  const [, rows, fate = ""] =
    /^[\d,]+ (?:partition|table)s?, (.*?), [^,]*?: (.*)$/.exec(line) ?? [];
  return (
    rows !== "0 rows" &&
    /^(DROPPED FOR GOOD$|column .* DROPPED FOR GOOD$|(already detached|detached now), dropped after)/.test(
      fate,
    )
  );
}
