export function count(amount: number, noun: string): string {
  return `${amount.toLocaleString("en-US")} ${noun}${amount === 1 ? "" : "s"}`;
}

/** In PostgreSQL's units, so that it agrees with `pg_size_pretty`. */
export function formatBytes(bytes: number): string {
  const units = ["kB", "MB", "GB", "TB"];
  const power = units.findLastIndex((_, at) => bytes >= 1024 ** (at + 1));
  if (power < 0) return count(bytes, "byte");
  const amount = bytes / 1024 ** (power + 1);
  return `${amount < 10 ? Number(amount.toFixed(1)) : Math.round(amount)} ${units[power] ?? ""}`;
}

/** Names may hold anything; shown raw, some characters would act on a terminal or forge a line. */
export function printable(line: string): string {
  return line
    .replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, (character) =>
      character === "\t"
        ? character
        : `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
    )
    .replaceAll("<{%", "<\\u007b%");
}
