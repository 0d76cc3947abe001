import { createHash } from "node:crypto";
import { MAX_IDENTIFIER_BYTES } from "../sql/quote";

// Leaves room for a hash, the longest label ("pm" and 19 digits) and a counter.
const SHORTENED_BYTES = 27;

/** `events_p20261218`, or the same with a counter when that is taken. Adds the name to `taken`. */
export function claimPartitionName(table: string, suffix: string, taken: Set<string>): string {
  for (let attempt = 1; ; attempt += 1) {
    const name = partitionName(table, attempt === 1 ? suffix : `${suffix}_${attempt}`);
    if (taken.has(name)) continue;
    taken.add(name);
    return name;
  }
}

/** PostgreSQL would cut off the end of a long name, which is the part that tells partitions apart. */
export function partitionName(table: string, suffix: string): string {
  const whole = `${table}_${suffix}`;
  return fits(whole) ? whole : `${shortened(table)}_${suffix}`;
}

/** Every name that `partitionName` can give starts with one of these. */
export function partitionNamePrefixes(table: string): string[] {
  return [`${table}_`, `${shortened(table)}_`].filter((prefix) => fits(prefix));
}

function fits(name: string, bytes = MAX_IDENTIFIER_BYTES): boolean {
  return Buffer.byteLength(name) <= bytes;
}

function shortened(table: string): string {
  const characters = Array.from(table);
  while (!fits(characters.join(""), SHORTENED_BYTES)) characters.pop();
  return `${characters.join("")}_${createHash("sha256").update(table).digest("hex").slice(0, 8)}`;
}
