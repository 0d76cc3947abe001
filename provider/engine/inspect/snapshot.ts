import type { KeyRange } from "../keys/key-range";
import type { KeyType } from "../keys/key-type";
import type { Policy } from "../spec/policy-spec";
import type { TableSpec } from "../spec/table-spec";
import type { QualifiedName } from "../sql/quote";

/** All that the planner knows about one table name. Instants are microseconds since 1970. */
export interface Snapshot {
  readonly table: QualifiedName;
  readonly server: Server;
  /** Absent when the schema does not exist. */
  readonly schema?: { readonly canCreate: boolean };
  readonly relation?: Relation;
  readonly record?: TableRecord;
  /** Names in the table's schema that a new partition's name could collide with. */
  readonly takenNames: ReadonlySet<string>;
  /** For a missing table: partitioned tables that it may be a misspelling of. */
  readonly otherTables: readonly string[];
}

export interface Server {
  readonly now: bigint;
  readonly version: number;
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

export interface Relation {
  readonly oid: number;
  readonly kind: "partitioned" | "table" | "other";
  readonly owner: string;
  readonly actsAsOwner: boolean;
  /** Whether a new partition can be handed to the owner, who needs CREATE on the schema for it. */
  readonly ownerCanReceive: boolean;
  readonly readable: boolean;
  readonly tablespace?: string;
  readonly strategy?: "range" | "list" | "hash";
  /** `column` is absent for an expression. A domain's `type` is the type beneath it. */
  readonly key: readonly { readonly column?: string; readonly type: string }[];
  readonly partitions: readonly Partition[];
  /** Tables that this one has a foreign key to, and tables that have one to it. */
  readonly references: readonly QualifiedName[];
  readonly referencedBy: readonly QualifiedName[];
  readonly shape?: Shape;
  readonly rows?: RowFacts;
}

export interface Partition {
  readonly name: QualifiedName;
  /** `DEFAULT`, or a `FOR VALUES` clause. */
  readonly bound: string;
  readonly foreign: boolean;
  readonly readable: boolean;
  readonly detachPending: boolean;
  readonly partitions: readonly Partition[];
}

/** What had to be read from the rows themselves. Absent when the role may not read them. */
export interface RowFacts {
  /** The span of the keys in the default partition; absent when it is empty. */
  readonly inDefault?: KeyRange;
  /** For an integer key: the highest keys, ascending. */
  readonly highestKeys: readonly bigint[];
}

export interface Shape {
  readonly columns: readonly Column[];
  readonly constraints: readonly Constraint[];
  readonly indexes: readonly Index[];
}

export interface Column {
  readonly name: string;
  readonly type: string;
  readonly collation?: string;
  readonly notNull: boolean;
  readonly default?: string;
  readonly generated?: string;
  readonly virtual: boolean;
}

export interface Constraint {
  readonly name: string;
  readonly kind: "primary key" | "unique" | "exclusion" | "check" | "foreign key";
  /** As `ADD CONSTRAINT` takes it, without `NOT VALID`. */
  readonly definition: string;
  readonly validated: boolean;
}

/** An index that stands behind no constraint. */
export interface Index {
  readonly name: string;
  readonly unique: boolean;
  /** From `USING` on. */
  readonly definition: string;
  readonly valid: boolean;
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
  readonly tightenedCutoff?: bigint;
  readonly coveredUntil?: bigint;
  readonly expiredUntil?: bigint;
  readonly maintainedAt?: bigint;
  readonly expired: readonly ExpiredPartition[];
  readonly lastRun?: {
    readonly startedAt: bigint;
    readonly runner: string;
    readonly outcome?: "succeeded" | "failed" | "skipped";
    readonly error?: string;
  };
}

export interface ExpiredPartition {
  readonly name: QualifiedName;
  readonly keyType: KeyType;
  readonly bound: string;
  readonly action: Policy["action"];
  readonly undoable: boolean;
  readonly expiredAt: bigint;
  readonly restoring: boolean;
  /** `gone` also covers one that was renamed or attached elsewhere: it is someone else's now. */
  readonly state: "attached" | "detaching" | "detached" | "gone";
  readonly shape?: Shape;
}
