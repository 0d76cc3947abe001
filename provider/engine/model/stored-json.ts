import { isDeepStrictEqual } from "node:util";

/** Whether two values are the same once the catalog has stored them as JSON. */
export function isStoredAs(stored: unknown, value: unknown): boolean {
  const asJson = (each: unknown): unknown => JSON.parse(JSON.stringify(each ?? null));
  return isDeepStrictEqual(asJson(stored), asJson(value));
}
