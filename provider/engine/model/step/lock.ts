import type { QualifiedName } from "../sql/quote";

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

export function blocksApplication({ mode }: Lock): boolean {
  return mode === "SHARE" || mode === "SHARE ROW EXCLUSIVE" || mode === "ACCESS EXCLUSIVE";
}
