import type { QualifiedName } from "../sql/quote";

/** A declaration as the catalog holds it. */
export interface InForce {
  readonly kind: "table" | "policy" | "rollup" | "schedule" | "task";
  /** Absent only for a rollup that the first release kept after its table was released. */
  readonly stack?: string;
  /** The id of its resource. Absent for a layout that was taken over and not declared again. */
  readonly holder?: string;
  /** For a schedule or a task, its resource's. Else that of its table or target, as SQL. */
  readonly name: string;
  /** For a rollup, its source. */
  readonly table?: QualifiedName;
  readonly target?: QualifiedName;
  /** The table has been dropped, and not renamed. */
  readonly isGone?: boolean;
  readonly takenFrom?: string;
  /** How many of the table's partitions lie on other servers, and how many of those a tier of its stack made. */
  readonly foreign?: number;
  readonly ownForeign?: number;
}
