import type { QualifiedName } from "../sql/quote";

/** A table's definition as the system catalogs have it. Strings are SQL as PostgreSQL prints it. */
export interface Shape {
  readonly columns: readonly Column[];
  readonly constraints: readonly Constraint[];
  readonly indexes: readonly Index[];
  /** `public` stands for PUBLIC. Privileges are in lower case. */
  readonly grants: readonly { readonly role: string; readonly privileges: readonly string[] }[];
}

export interface Column {
  readonly name: string;
  readonly type: string;
  readonly collation?: string;
  readonly notNull: boolean;
  readonly default?: string;
  readonly identity?: "always" | "by default";
  readonly generated?: string;
  readonly virtual: boolean;
  readonly comment?: string;
  /** Views, policies and the like, which stop it from being dropped or changed. */
  readonly usedBy: readonly {
    readonly description: string;
    /** A view or a function, which cannot be pointed at a column of another type. */
    readonly fixesType: boolean;
  }[];
  /** Whether an index or a constraint reads it. */
  readonly constrained: boolean;
}

export interface Constraint {
  readonly name: string;
  readonly kind: "primary key" | "unique" | "exclusion" | "check" | "foreign key";
  /** As `ADD CONSTRAINT` takes it, without `NOT VALID`. */
  readonly definition: string;
  readonly validated: boolean;
  readonly columns: readonly string[];
  readonly expression?: string;
  readonly references?: {
    readonly table: QualifiedName;
    readonly columns: readonly string[];
    readonly onDelete: string;
    readonly onUpdate: string;
  };
}

export interface Index {
  readonly name: string;
  readonly unique: boolean;
  /** From `USING` on. */
  readonly definition: string;
  readonly valid: boolean;
  readonly tablespace?: string;
  /** Whether it stands behind the constraint of the same name. */
  readonly constraint: boolean;
  /** For each key; `column` is absent for an expression. */
  readonly keys: readonly {
    readonly column?: string;
    readonly operatorClass: string;
    readonly collation?: string;
  }[];
}
