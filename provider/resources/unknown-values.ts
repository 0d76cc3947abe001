import type { ArgumentPath } from "../engine/model/error";

/** What a host puts in place of a value that is not known yet. */
export const UNKNOWN = "not-known-yet-5f0c1d7e-9b3a-4c62-8e41";

export function hasUnknown(value: unknown): boolean {
  if (typeof value !== "object" || value === null) return value === UNKNOWN;
  return Object.values(value).some(hasUnknown);
}

/** Whether the value at `path`, or one that contains it, is unknown. */
export function isUnknownAt(value: unknown, [key, ...rest]: ArgumentPath): boolean {
  if (key === undefined || typeof value !== "object" || value === null) return value === UNKNOWN;
  return isUnknownAt((value as Record<PropertyKey, unknown>)[key], rest);
}
