import type { Duration } from "../keys/duration";
import type { KeyTypeName } from "../keys/key-type";
import type { AwaitedRollup, Policy } from "../spec/policy-spec";
import type { RollupSpec } from "../spec/rollup-spec";
import type { TableSpec } from "../spec/table-spec";
import type { QualifiedName } from "../sql/quote";
import type { Rewrite } from "./rewrite";
import type { Shape } from "./shape";

/** A table's row in the catalog, whose migration explains the fields. */
export interface TableRecord {
  readonly revision: number;
  readonly relation?: number;
  readonly stack?: string;
  readonly spec?: TableSpec;
  readonly specHolder?: string;
  readonly policy?: Policy;
  readonly policyHolder?: string;
  readonly policyIsPending?: boolean;
  readonly policyIsInherited?: boolean;
  readonly awaitedRollups?: readonly AwaitedRollup[];
  readonly tightenedAt?: bigint;
  readonly cutoffsOwed: boolean;
  readonly jumpedAt?: bigint;
  readonly sizeCutoff?: bigint;
  readonly clockSeen?: bigint;
  readonly clockStride: bigint;
  readonly pace: readonly Pace[];
  readonly kept: readonly KeptTable[];
  readonly undeclared: readonly string[];
  readonly relayout: boolean;
  readonly levels: readonly LevelRecord[];
  readonly maintainedAt?: bigint;
  readonly expired: readonly ExpiredPartition[];
  readonly conversion?: Conversion;
  /** The ranges that `pgpartition restore` has brought back. */
  readonly restored: readonly {
    readonly parent: number;
    readonly from: bigint;
    readonly to: bigint;
    readonly keptUntil: bigint;
  }[];
  readonly rewrites: readonly Rewrite[];
  readonly plainForm?: PlainForm;
  /** The partitions that the first release has begun to move. */
  readonly moves: readonly number[];
  /** The foreign tables that tiers have made. One with no `relation` is owed its remote drop. */
  readonly remoteTables: readonly {
    readonly relation?: number;
    /** The table behind it lacks a column, or has one with another type. */
    readonly isStale: boolean;
    /** Whether it has the trigger that enforces its constraints, as those of the first release do not. */
    readonly isGuarded: boolean;
  }[];
  readonly rollups: readonly StoredRollup[];
  /** Those that no resource declares any more. */
  readonly formerRollups: readonly StoredRollup[];
  readonly lastRun?: {
    readonly startedAt: bigint;
    readonly runner: string;
    readonly outcome?: "succeeded" | "failed" | "blocked" | "skipped";
    readonly error?: string;
  };
}

export const BLANK_RECORD: TableRecord = {
  revision: 0,
  cutoffsOwed: false,
  clockStride: 0n,
  pace: [],
  kept: [],
  undeclared: [],
  relayout: false,
  levels: [],
  restored: [],
  moves: [],
  rewrites: [],
  remoteTables: [],
  rollups: [],
  formerRollups: [],
  expired: [],
};

export interface StoredRollup {
  readonly holder?: string;
  readonly target: number;
  readonly spec: RollupSpec;
  /** What its buckets were cut by. Absent for one of the first release that has not run since. */
  readonly basis?: {
    readonly zone: string;
    readonly keyType: KeyTypeName;
    readonly column: string;
    readonly keyIsWallClock: boolean;
    readonly labelType?: string;
  };
}

export interface LevelRecord {
  readonly relation: number;
  readonly label?: string;
  readonly coveredFrom?: bigint;
  readonly coveredUntil?: bigint;
  readonly expiredUntil?: bigint;
  readonly tightenedCutoff?: bigint;
  readonly lastPresent?: bigint;
  readonly chosenInterval?: Duration;
}

export interface ExpiredPartition {
  readonly name: QualifiedName;
  readonly oid: number;
  readonly parent: number;
  readonly keyType: KeyTypeName;
  readonly keyColumn?: string;
  readonly bound: string;
  readonly action: Policy["action"];
  readonly undoable: boolean;
  readonly expiredAt: bigint;
  /** How far `expiredAt` has been moved on, for late rows that joined it. */
  readonly postponed: bigint;
  readonly restoring: boolean;
  readonly inert: boolean;
  readonly jumped: boolean;
  /** Whether it has a check or a key that is not the table's. */
  readonly hasOwnConstraints: boolean;
  /** A list value above it has moved, and some of its rows may belong elsewhere now. */
  readonly keysAboveChanged: boolean;
  /** The tables that it had foreign keys of its own to. */
  readonly ownReferences: readonly QualifiedName[];
  readonly foreign: boolean;
  /** Where it was before it moved to the archive's schema. */
  readonly homeSchema?: string;
  /** `gone` also covers one that was renamed or attached elsewhere: it is someone else's now. */
  readonly state: "attached" | "detaching" | "detached" | "gone";
  readonly shape?: Shape;
}

export interface KeptTable {
  readonly name: QualifiedName;
  readonly oid: number;
  readonly cause: "replaced" | "removed" | "set aside";
  readonly detail?: string;
  readonly depth?: number;
  readonly keptAt: bigint;
  readonly undoWindow?: Duration;
}

export interface Pace {
  readonly relation: number;
  readonly gauge: "key" | "size" | "count";
  /** For a count: where the partition that it was counted back from begins. */
  readonly countedFrom?: bigint;
  readonly reading: bigint;
  readonly allowance: bigint;
}

export interface Conversion {
  readonly method: "attach" | "copy";
  readonly phase: "preparing" | "copying" | "indexing" | "mirroring" | "swapped" | "keeping";
  readonly signature: string;
  /** Absent if it was never made, or someone has dropped it. */
  readonly target?: QualifiedName;
  readonly columnsChanged: boolean;
  readonly owedKeys: readonly OwedKey[];
  /** Its writes are still captured as the first release did it. */
  readonly hasOldCapture: boolean;
}

export interface OwedKey {
  readonly table: QualifiedName;
  readonly name: string;
  readonly definition: string;
  readonly references: QualifiedName;
  readonly comment?: string;
}

export interface PlainForm {
  /** As `name=value`. */
  readonly storage: readonly string[];
  readonly clusterIndex?: string;
  readonly isUnlogged: boolean;
}

export function isOutside({ state }: Pick<ExpiredPartition, "state">): boolean {
  return state === "detached" || state === "detaching";
}

/** `lower` and `raise` move a column one way only. */
export interface LevelChange {
  readonly set?: Partial<Record<LevelColumn, bigint | object | string | null>>;
  readonly lower?: Partial<Record<LevelColumn, bigint>>;
  readonly raise?: Partial<Record<LevelColumn, bigint>>;
}

type LevelColumn =
  | "label"
  | "covered_from"
  | "covered_until"
  | "expired_until"
  | "tightened_cutoff"
  | "last_present"
  | "chosen_interval";

/** The rewrite that copies a whole table, or keeps its original in step. */
export function copyOf(record: TableRecord | undefined): Rewrite | undefined {
  return record?.rewrites.find(
    ({ purpose, phase }) => purpose === "convert" && phase !== "swapped",
  );
}
