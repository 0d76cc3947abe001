import type { QualifiedName } from "../sql/quote";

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
