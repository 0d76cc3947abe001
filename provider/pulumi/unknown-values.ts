import { UNKNOWN } from "../resources/unknown-values";

/** What Pulumi passes in place of an output that has no value yet. */
export const PULUMI_UNKNOWN = "04da6b54-80e4-46f7-96ec-b56ff0331ba9";

/** The same value with the resources' own mark for what is not known. */
export function markUnknowns(value: unknown): unknown {
  if (value === PULUMI_UNKNOWN) return UNKNOWN;
  if (Array.isArray(value)) return value.map(markUnknowns);
  if (typeof value !== "object" || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, markUnknowns(each)]));
}
