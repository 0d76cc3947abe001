import type { PgPartitionError } from "../error";
import type { QualifiedName } from "../sql/quote";

/** A query for one value, which arrives as JSON. */
export interface Question<Answer> {
  readonly sql: string;
  /** In its place, in a database with Citus. */
  readonly citusSql?: string;
  readonly decode?: (json: never) => Answer;
  /** The table whose rows it reads. */
  readonly reads?: QualifiedName;
  /** For SQL that a user wrote: the schema whose names it sees, and the meaning of its failure. */
  readonly declared?: {
    readonly schema: string;
    readonly blame: Blame;
  };
}

/** Turns the server's complaint about a user's SQL into an error that names the argument. */
export type Blame = (complaint: string, namesMissingObject: boolean) => PgPartitionError;

/** Gives nothing while the answer is not known, or when the role may not have it. */
export type Ask = <Answer>(question: Question<Answer>) => Answer | undefined;
