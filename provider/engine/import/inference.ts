import type { Relation } from "../model/snapshot/relation";
import type { Snapshot } from "../model/snapshot/snapshot";

export type Args = Record<string, unknown>;

/** What the parts of `import` share while they look at one table. */
export interface Inference extends Snapshot {
  readonly relation: Relation;
  /** The zone that a new session has. */
  readonly serverZone: string;
  /** Records what had to be guessed, could not be read, or cannot be expressed. */
  readonly note: (text: string) => void;
}

/** Nothing if no argument is set. */
export function unlessEmpty(args: Args): Args | undefined {
  const isSet = (value: unknown): boolean =>
    value !== undefined &&
    !(typeof value === "object" && value !== null && Object.keys(value).length === 0);
  const entries = Object.entries(args).filter(([, value]) => isSet(value));
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

/** A number where JavaScript can hold it. */
export const integerArg = (value: bigint | string): number | string =>
  Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
