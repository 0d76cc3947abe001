import type { Ask } from "../../inspect/answers";
import type { Duration } from "../keys/duration";
import type { KeyType } from "../keys/key-type";
import type { Destination, Policy } from "../spec/policy-spec";
import type { RollupSpec } from "../spec/rollup-spec";
import type { TableSpec } from "../spec/table-spec";
import type { QualifiedName } from "../sql/quote";
import type { Shape } from "./shape";

/** All that the planner knows about one table name. Instants are microseconds since 1970. */
export interface Snapshot {
  readonly table: QualifiedName;
  readonly server: Server;
  /** Absent when the schema does not exist. */
  readonly schema?: { readonly canCreate: boolean };
  readonly relation?: Relation;
  readonly record?: TableRecord;
  /** For facts that cost too much to read unless the plan turns on them. */
  readonly ask: Ask;
  /** For a missing table: partitioned tables that it may be a misspelling of. */
  readonly otherTables: readonly string[];
}

export interface Server {
  readonly now: bigint;
  readonly version: number;
  readonly minorVersion: number;
  /** How many locks all sessions can hold together. */
  readonly lockCapacity: number;
  readonly database: string;
  readonly role: string;
  readonly canCreateSchemas: boolean;
  /** A standby, or a role whose transactions are read-only by default. */
  readonly readOnly: boolean;
  /** False behind a pooler, where a session's settings and locks would leak. */
  readonly direct: boolean;
  readonly catalog: {
    /** 0 when it is not installed, or cannot be read. */
    readonly version: number;
    readonly access: "write" | "read" | "none";
    /** Absent when the schema does not exist. */
    readonly owner?: string;
  };
}

/** A table or a partition, with the partitions below it. */
export interface Branch {
  readonly oid: number;
  readonly name: QualifiedName;
  readonly partitioning?: Partitioning;
  readonly partitions: readonly Partition[];
  readonly readable: boolean;
}

export interface Partitioning {
  readonly strategy: "range" | "list" | "hash";
  readonly key: readonly KeyColumn[];
}

export interface KeyColumn {
  /** Absent for an expression. */
  readonly column?: string;
  /** For a domain, the type beneath it. */
  readonly type: string;
  readonly collation?: string;
  /** Its `<`, `<=`, `=`, `>=` and `>`, where they are not PostgreSQL's usual ones. */
  readonly operators?: readonly string[];
}

export interface Relation extends Branch {
  readonly kind: "partitioned" | "table" | "other";
  readonly owner: string;
  readonly actsAsOwner: boolean;
  readonly tablespace?: string;
  readonly columns: readonly (KeyColumn & { readonly column: string })[];
  readonly indexCount: number;
  readonly identityIsIndex: boolean;
  /** Tables that this one has a foreign key to, and tables that have one to it. */
  readonly references: readonly LinkedTable[];
  readonly referencedBy: readonly LinkedTable[];
  readonly refersToItself?: boolean;
  readonly publications: readonly Publication[];
  /** Checks that a killed run left on the partitions. They reject writes. */
  readonly leftovers: readonly { readonly relation: number; readonly name: string }[];
  readonly gaps: readonly InheritanceGap[];
  readonly shape?: Shape;
}

export type LinkedTable = QualifiedName & { readonly partitioned: boolean };

export interface Publication {
  readonly name: string;
  readonly viaRoot: boolean;
  readonly allTables: boolean;
}

/** A property in which a partition differs from the table, and the statements that mend that. */
export interface InheritanceGap {
  readonly relation: number;
  readonly topic: string;
  readonly exclusive: boolean;
  readonly statements: readonly string[];
}

export interface Partition extends Branch {
  /** `DEFAULT`, or a `FOR VALUES` clause. */
  readonly bound: string;
  readonly foreign: boolean;
  readonly detachPending: boolean;
  /** For a default partition with none below it: the size of its rows, dead ones included. */
  readonly heapBytes?: number;
  /** The logical subscription that writes to it. */
  readonly subscription?: string;
}

/** A table's row in the catalog, whose migration explains the fields. */
export interface TableRecord {
  readonly revision: number;
  readonly relation?: number;
  readonly stack?: string;
  readonly spec?: TableSpec;
  readonly specHolder?: string;
  readonly policy?: Policy;
  readonly policyHolder?: string;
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
  readonly moves: readonly { readonly source: number; readonly destination: Destination }[];
  /** The foreign tables that tiers have made. One with no `relation` is owed its remote drop. */
  readonly remoteTables: readonly { readonly relation?: number; readonly lacksColumns: boolean }[];
  readonly rollups: readonly {
    readonly holder: string;
    readonly target: number;
    readonly spec: RollupSpec;
  }[];
  readonly lastRun?: {
    readonly startedAt: bigint;
    readonly runner: string;
    readonly outcome?: "succeeded" | "failed" | "blocked" | "skipped";
    readonly error?: string;
  };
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
  readonly progress: Progress;
}

export interface OwedKey {
  readonly table: QualifiedName;
  readonly name: string;
  readonly definition: string;
  readonly references: QualifiedName;
}

export interface Progress {
  readonly rows: number;
  /** From 0 to 1. */
  readonly share: number;
  /** Over the last minute of copying. */
  readonly rowsPerSecond?: number;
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
  remoteTables: [],
  rollups: [],
  expired: [],
};

export interface ExpiredPartition {
  readonly name: QualifiedName;
  readonly oid: number;
  readonly parent: number;
  readonly keyType: KeyType;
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
