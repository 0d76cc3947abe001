import type { QualifiedName } from "../sql/quote";

export type RewritePurpose = "convert" | "drain" | "regroup" | "reshape" | "tier";

/** Tables that are being replaced by others with the same rows. The catalog's migration explains the fields. */
export interface Rewrite {
  readonly name: string;
  readonly purpose: RewritePurpose;
  readonly declared?: unknown;
  readonly goal: string;
  readonly phase: "copying" | "indexing" | "mirroring" | "swapped" | "lapsed";
  readonly sources: readonly number[];
  readonly parent?: number;
  /** Those of the partitions that the swap attaches. */
  readonly bounds: readonly string[];
  readonly handover: "mirror" | "quiet" | "remote" | "tally";
  readonly byStatement: boolean;
  readonly log?: QualifiedName;
  /** Its sources have changed, or someone has dropped what it made. */
  readonly isObsolete: boolean;
  readonly lapse?: string;
  readonly progress: Progress;
}

/** Whether it can go on to its swap. */
export function isUnderWay({ phase, isObsolete }: Rewrite): boolean {
  return phase !== "swapped" && phase !== "lapsed" && !isObsolete;
}

export interface Progress {
  readonly rows: number;
  /** From 0 to 1. */
  readonly share: number;
  /** Over the last minute of copying. */
  readonly rowsPerSecond?: number;
}
