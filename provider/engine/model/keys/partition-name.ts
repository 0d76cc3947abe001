import { createHash } from "node:crypto";
import { PgPartitionError } from "../error";
import { didYouMean } from "../near-match";
import { MAX_IDENTIFIER_BYTES } from "../sql/quote";

/** What stands for each `{field}` of a pattern. */
export type NameFields = Readonly<Record<string, string>>;

export const DEFAULT_NAME_PATTERN = "{parent}_{suffix}";

const TIME_FIELDS = ["yyyy", "q", "mm", "dd", "iyyy", "iw", "hh", "mi", "ss"];
const VARYING_FIELDS = ["suffix", "from", ...TIME_FIELDS];
const FIELDS = ["table", "parent", ...VARYING_FIELDS];
const FIELD = /\{([^{}]*)\}/g;

const fieldsIn = (pattern: string): string[] =>
  Array.from(pattern.matchAll(FIELD), ([, field = ""]) => field);

export function parseNamePattern(pattern: string): string {
  const used = fieldsIn(pattern);
  const unknown = used.find((field) => !FIELDS.includes(field));
  if (unknown !== undefined) {
    const remedy = didYouMean(unknown, FIELDS) || ` The fields are ${FIELDS.join(", ")}.`;
    throw new PgPartitionError("invalid", `has the unknown field {${unknown}}.${remedy}`);
  }
  if (used.some((field) => VARYING_FIELDS.includes(field))) return pattern;
  throw new PgPartitionError(
    "invalid",
    `would give every partition the same name. Write it like "{table}_{yyyy}_{mm}" or "{parent}_{suffix}".`,
  );
}

/** A pattern with a field that this partition lacks, such as a year, gives way to the default. */
export function fillPattern(pattern: string, fields: NameFields): string {
  const usable = fieldsIn(pattern).every((field) => field in fields);
  return (usable ? pattern : DEFAULT_NAME_PATTERN).replace(
    FIELD,
    (_, field: string) => fields[field] ?? "",
  );
}

const HEAD_BYTES = 30;
const TAIL_BYTES = 23;

/** PostgreSQL would cut off the end of a long name, which is the part that tells partitions apart. */
export function fitName(whole: string): string {
  if (Buffer.byteLength(whole) <= MAX_IDENTIFIER_BYTES) return whole;
  const hash = createHash("sha256").update(whole).digest("hex").slice(0, 8);
  const tail = leading(Array.from(whole).reverse(), TAIL_BYTES).reverse().join("");
  return `${leading(Array.from(whole), HEAD_BYTES).join("")}_${hash}_${tail}`;
}

/** What a name shares with its siblings and with all its fitted and numbered forms. */
export function stemOf(whole: string): string {
  return leading(Array.from(whole.replace(/\d[\d_]*$/, "")), HEAD_BYTES).join("");
}

/** `whole`, or the same with a counter when that is taken. */
export function freeName(whole: string, isTaken: (name: string) => boolean): string {
  for (let attempt = 1; ; attempt += 1) {
    const name = fitName(attempt === 1 ? whole : `${whole}_${attempt}`);
    if (!isTaken(name)) return name;
  }
}

function leading(characters: readonly string[], bytes: number): string[] {
  let used = 0;
  return characters.filter((character) => (used += Buffer.byteLength(character)) <= bytes);
}
