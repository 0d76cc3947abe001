import type { PgPartitionError } from "../error";
import type { Server } from "../snapshot/snapshot";
import type { Timeouts } from "../spec/table-spec";
import type { QualifiedName } from "../sql/quote";
import type { Step, TransactionStep } from "./step";

export interface Plan extends Work {
  readonly table: QualifiedName;
  readonly server: Server;
  /** The catalog record, as it was when the plan was made. Every step checks that it still is. */
  readonly record: { readonly name: QualifiedName; readonly revision: number };
  readonly timeouts: Timeouts;
  /** The time that stands in for the server's clock, in its routines too. */
  readonly clockSetTo?: bigint;
  /** The role may not read all that decides which rows expire. */
  readonly isIncomplete?: boolean;
  /** Rows that are past retention stay only until the rest of a rollup's bucket is. */
  readonly awaitsRollup?: boolean;
  /** Whether the last run on this table was killed or failed. */
  readonly resuming: boolean;
  /** Who owns the table when the plan has run. */
  readonly owner: string;
}

export interface Work<Kind extends Step = Step> {
  readonly steps: readonly Kind[];
  readonly warnings: readonly string[];
  /** Work that is due and cannot be done. The rest still runs, and then the run fails. */
  readonly obstacles: readonly PgPartitionError[];
}

export function combine(...parts: readonly Partial<Work<TransactionStep>>[]): Work<TransactionStep>;
export function combine(...parts: readonly Partial<Work>[]): Work;
export function combine(...parts: readonly Partial<Work>[]): Work {
  return {
    steps: parts.flatMap(({ steps }) => steps ?? []),
    warnings: parts.flatMap(({ warnings }) => warnings ?? []),
    obstacles: parts.flatMap(({ obstacles }) => obstacles ?? []),
  };
}

/** Whether `pulumi up` has work here: anything beyond partitions rolling forward on schedule. */
export function needsAttention({ steps, obstacles, resuming }: Plan): boolean {
  return obstacles.length > 0 || steps.some(({ onSchedule }) => resuming || !onSchedule);
}
