import type { Step } from "../plan";

/** A step that writes only to the catalog. */
export function recordStep(summary: string, bookkeeping: readonly string[]): Step {
  return { kind: "record", summary, locks: [], statements: [], bookkeeping };
}
