import type { QualifiedName } from "../sql/quote";
import type { Shape } from "./shape";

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
  /** For an expression, the start of its text, or nothing if the key has several parts. */
  readonly column?: string;
  readonly expression?: string;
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
  /** The checks that we have put on the partitions: those of `minMax`, and any that a killed run left. */
  readonly ownChecks: readonly {
    readonly relation: number;
    readonly name: string;
    readonly isValid: boolean;
  }[];
  readonly gaps: readonly InheritanceGap[];
  readonly shape?: Shape;
  /** Absent for a table that Citus knows nothing of. */
  readonly distribution?: Distribution;
}

export interface Distribution {
  /** Absent for a table that Citus keeps in one piece. */
  readonly column?: string;
  readonly isReference?: boolean;
  /** Tables with the same number have their shards side by side. */
  readonly colocation?: number;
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

/** How the name of a check of `minMax` begins. */
export const RANGE_CHECK = "pgpartition_range_";

/** Whether Citus spreads its rows over shards. */
export function isDistributed(relation: Pick<Relation, "distribution"> | undefined): boolean {
  return relation?.distribution?.column !== undefined;
}
