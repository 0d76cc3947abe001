import type { ArgumentPath } from "../engine/model/error";

/** What Pulumi passes in place of an output that has no value yet. */
export const UNKNOWN = "04da6b54-80e4-46f7-96ec-b56ff0331ba9";

export function hasUnknown(value: unknown): boolean {
  if (typeof value !== "object" || value === null) return value === UNKNOWN;
  return Object.values(value).some(hasUnknown);
}

/** Whether the value at `path`, or one that contains it, is unknown. */
export function isUnknownAt(value: unknown, [key, ...rest]: ArgumentPath): boolean {
  if (key === undefined || typeof value !== "object" || value === null) return value === UNKNOWN;
  return isUnknownAt((value as Record<PropertyKey, unknown>)[key], rest);
}
