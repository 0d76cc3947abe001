import type { QualifiedName } from "../sql/quote";
import type { Ask } from "./question";
import type { Relation } from "./relation";
import type { TableRecord } from "./table-record";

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
  /** It is the coordinator of a Citus cluster. */
  readonly hasCitus: boolean;
  readonly catalog: {
    /** 0 when it is not installed, or cannot be read. */
    readonly version: number;
    /** Whether it is at the version that this release installs. */
    readonly isCurrent: boolean;
    readonly access: "write" | "read" | "none";
    /** Absent when the schema does not exist. */
    readonly owner?: string;
    /** The role could write to it, once its owner has upgraded it. */
    readonly awaitsOwner?: boolean;
  };
}
