import type { KeyRange } from "../keys/key-range";
import type { KeyType } from "../keys/key-type";
import type { Hazard } from "./hazard";
import type { Lock } from "./lock";
import type { Transfer } from "./transfer";

export type StepKind =
  | "record"
  | "create-table"
  | "rename-table"
  | "alter-table"
  | "drop-table"
  | "create-partition"
  | "create-default"
  | "alter-partition"
  | "remove-partition"
  | "fence-default"
  | "build-index"
  | "validate"
  | "convert"
  | "sweep-default"
  | "detach-partition"
  | "drop-partition"
  | "archive-partition"
  | "move-partition"
  | "roll-up"
  | "prepare-restore"
  | "restore-partition";

export interface Step {
  readonly kind: StepKind;
  readonly summary: string;
  /** Stands for all steps that share it in a plan's summary, counted as `{partitions}`. Empty hides them. */
  readonly headline?: string;
  /** A failure skips the later steps on the same subject; without one, it ends the run. */
  readonly subject?: string;
  /** Runs if the step fails, so that nothing stays behind that would reject writes. */
  readonly undo?: readonly Step[];
  /** It counts on rows being absent. If some have arrived, it fails and the next plan allows for them. */
  readonly tentative?: boolean;
  /** Runs again for as long as its last statement returns a row. */
  readonly repeats?: boolean;
  /** Runs first, and takes no lock that the application could notice. */
  readonly preparation?: readonly string[];
  readonly locks: readonly Lock[];
  /** Runs under `locks`, within the lock budget. */
  readonly statements: readonly string[];
  /** Catalog writes, committed with the step, or ahead of one that is not transactional. */
  readonly bookkeeping: readonly string[];
  /** Absent for a transaction. `concurrent` waits for others without holding any of them up. */
  readonly standalone?: "concurrent" | "budgeted";
  /**
   * Long work that changes nothing in use. Each statement is a transaction of its own, on one of
   * so many connections, and other runners are not kept out meanwhile.
   */
  readonly job?: { readonly workers: number; readonly rowsPerSecond?: number };
  /** Rows pass through this process, to or from an archive. Its statements are only shown. */
  readonly transfer?: Transfer;
  /** Rows still refer to it. If they still do when it runs, that does not fail a deployment. */
  readonly mayStay?: boolean;
  /** What follows is shown, but is planned again first: this step takes long, or changes the facts. */
  readonly replans?: boolean;
  /** The statements read rows under the locks, so the budget limits their running time too. */
  readonly readsRows?: boolean;
  /** How long its work under the locks is expected to take, where that grows with the table. */
  readonly pauseMs?: number;
  /** Where it makes tables, and how many. */
  readonly creates?: { readonly schema: string; readonly tables: number };
  /** Due so recently that scheduled maintenance is expected to do it. It is not drift. */
  readonly routine?: boolean;
  readonly range?: KeyRange & { readonly type: KeyType };
  readonly hazard?: Hazard;
}

export function sqlOf(step: Step): string[] {
  return [...(step.preparation ?? []), ...step.statements];
}

/** A step with no locks, statements or bookkeeping but those in `parts`. */
export function step(kind: StepKind, summary: string, parts: Partial<Step> = {}): Step {
  return { kind, summary, locks: [], statements: [], bookkeeping: [], ...parts };
}

/** A step that writes only to the catalog. */
export function recordStep(summary: string, bookkeeping: readonly string[]): Step {
  return step("record", summary, { bookkeeping });
}
