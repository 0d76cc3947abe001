import type { KeyRange } from "../../model/keys/key-range";
import { formatBound } from "../../model/keys/key-type";
import type { Partition } from "../../model/snapshot/relation";
import type { TableSpec } from "../../model/spec/table-spec";
import type { QualifiedName } from "../../model/sql/quote";
import type { TransactionStep } from "../../model/step/step";
import { rowsIn, waitingRows } from "../rules/waiting-rows";
import type { RangeLevel } from "../tree/level";
import type { Target } from "./replacement-targets";

/** Tables to be attached in one transaction. */
export interface Attachment {
  readonly partitions: readonly { readonly name: QualifiedName; readonly bound: string }[];
  readonly range?: KeyRange;
  /** How many of their rows wait in the default partition. Absent when that is not known. */
  readonly waiting?: number;
  /** Writes may be landing there, so rows may have to be taken from the default after all. */
  readonly live: boolean;
  /** Writes are sure to be landing there, so they would trip a fence. */
  readonly busy?: boolean;
  /** All but the attaching. Its statements come first. */
  readonly step: TransactionStep;
  /** Runs under the locks, if rows are to be taken from the default partition. */
  readonly beforeTaking?: readonly string[];
  readonly afterAttach?: readonly string[];
  /** Rows that its statements take from other partitions, and bytes that attaching has to read. */
  readonly fromSiblings?: { readonly rows: number; readonly bytes: number };
  /** Steps that make it ready. */
  readonly before?: readonly TransactionStep[];
  /** How a rewrite would do the same, with the default partition as a further source. */
  readonly aside?: {
    readonly spec?: TableSpec;
    readonly sources: readonly Partition[];
    readonly targets: readonly Target[];
    readonly bookkeeping: readonly string[];
  };
}

export function attachmentOfRange(
  level: RangeLevel,
  name: QualifiedName,
  { from, to }: KeyRange,
  bound = formatBound(level.key.type, { from, to }, level.ranges),
): Pick<Attachment, "partitions" | "range" | "waiting"> {
  const groups = waitingRows(level);
  return {
    partitions: [{ name, bound }],
    range: { from, to },
    waiting: groups && rowsIn(groups, { from, to }),
  };
}
