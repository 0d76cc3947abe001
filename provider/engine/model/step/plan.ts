import type { PgPartitionError } from "../error";
import type { KeyRange } from "../keys/key-range";
import type { KeyType } from "../keys/key-type";
import type { Server } from "../snapshot/snapshot";
import type { Timeouts } from "../spec/table-spec";
import type { QualifiedName } from "../sql/quote";
import type { Transfer } from "./transfer";

export interface Plan extends Work {
  readonly table: QualifiedName;
  readonly server: Server;
  /** The catalog record, as it was when the plan was made. Every step checks that it still is. */
  readonly record: { readonly name: QualifiedName; readonly revision: number };
  readonly timeouts: Timeouts;
  /** The time that stands in for the server's clock, in its routines too. */
  readonly rehearsedAt?: bigint;
  /** The role may not read all that decides which rows expire. */
  readonly isIncomplete?: boolean;
  /** Rows that are past retention stay only until the rest of a rollup's bucket is. */
  readonly awaitsRollup?: boolean;
  /** Whether the last run on this table was killed or failed. */
  readonly resuming: boolean;
  /** Who owns the table when the plan has run. */
  readonly owner: string;
}

export interface Work {
  readonly steps: readonly Step[];
  readonly warnings: readonly string[];
  /** Work that is due and cannot be done. The rest still runs, and then the run fails. */
  readonly obstacles: readonly PgPartitionError[];
}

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

export type LockMode =
  | "ACCESS SHARE"
  | "ROW SHARE"
  | "ROW EXCLUSIVE"
  | "SHARE UPDATE EXCLUSIVE"
  | "SHARE"
  | "SHARE ROW EXCLUSIVE"
  | "ACCESS EXCLUSIVE";

export interface Lock {
  readonly table: QualifiedName;
  readonly mode: LockMode;
  /** Taken by the statements themselves, on a table that the role may not be allowed to lock. */
  readonly implicit?: boolean;
  /** The partitions below the table are locked too. */
  readonly subtree?: boolean;
}

/** What a step does to the rows of a table. */
export type Hazard = {
  readonly table: QualifiedName;
  /** For rows that are not in `table` yet, and so cannot be measured there. */
  readonly rows?: number;
  /** The rows are some of the whole table's, told by their keys. Uncounted, they may be any of them. */
  readonly byKey?: boolean;
  /** Where the rows are exported to before any drop. */
  readonly exportedTo?: string;
} & (
  | { readonly kind: "deletes-rows" }
  | { readonly kind: "deletes-column"; readonly column: string }
  | { readonly kind: "hides-rows"; readonly dropAt?: bigint; readonly undoneBy?: string }
  | { readonly kind: "schedules-deletion"; readonly dropAt: bigint }
  | { readonly kind: "restores-rows" }
);

export function blocksApplication({ mode }: Lock): boolean {
  return mode === "SHARE" || mode === "SHARE ROW EXCLUSIVE" || mode === "ACCESS EXCLUSIVE";
}

export function combine(...parts: readonly Partial<Work>[]): Work {
  return {
    steps: parts.flatMap(({ steps }) => steps ?? []),
    warnings: parts.flatMap(({ warnings }) => warnings ?? []),
    obstacles: parts.flatMap(({ obstacles }) => obstacles ?? []),
  };
}

/** Whether `pulumi up` has work here: anything beyond partitions rolling forward on schedule. */
export function needsAttention({ steps, obstacles, resuming }: Plan): boolean {
  return obstacles.length > 0 || steps.some(({ routine }) => resuming || !routine);
}

export function sqlOf(step: Step): string[] {
  return [...(step.preparation ?? []), ...step.statements];
}
