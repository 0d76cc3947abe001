import { PgPartitionError } from "../error";
import { readWith, textOrNumber } from "./fields";

const POWERS = ["", "k", "m", "g", "t", "p"];

/** Reads `"500 MB"` or `"1.5GiB"` as bytes. As in PostgreSQL, a kilobyte is 1,024 of them. */
function parseSize(text: string): number {
  const [, amount, prefix] =
    /^(\d+(?:\.\d+)?)\s*(?:([kmgtp])i?b?|b|bytes?)$/.exec(text.trim().toLowerCase()) ?? [];
  const bytes = Math.round(Number(amount) * 1024 ** POWERS.indexOf(prefix ?? ""));
  if (bytes > 0) return bytes;
  throw new PgPartitionError(
    "invalid",
    `${JSON.stringify(text)} is not a size. Write it with a unit, like "500 MB" or "20 GB".`,
  );
}

export const size = textOrNumber.transform(readWith((value) => parseSize(String(value))));
