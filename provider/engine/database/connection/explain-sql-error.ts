import { DatabaseError } from "pg";
import { type ErrorCode, PgPartitionError } from "../../model/error";

const RECONNECT = "Run the command again: it carries on where it stopped.";

const REMEDIES: Record<string, readonly [ErrorCode, string]> = {
  "42501": ["privilege", "Connect as the table's owner, or grant this role what is named."],
  "25006": ["privilege", "This connection is read-only. Connect to the primary as the owner."],
  "55P03": ["blocked", "Another session holds a lock. Run the command again when it has ended."],
  "53200": ["database", "Raise max_locks_per_transaction, or use fewer partitions."],
  "53100": ["database", "Free some disk space, then run the command again."],
  "2BP01": ["refused", "Drop or change what depends on it, then run the command again."],
  "23503": ["refused", "Delete or repoint the rows that refer to it, then run the command again."],
  "23514": ["refused", "Mend the rows or change the declaration, then run the command again."],
  "23505": ["refused", "Delete one of the two rows, then run the command again."],
  "57P01": ["unreachable", RECONNECT],
  "57P02": ["unreachable", RECONNECT],
  // Raised by the catalog's own functions, whose hint is the remedy.
  PP002: ["refused", ""],
  PP005: ["refused", ""],
  PP003: ["busy", "Run the command again when it has ended."],
};

/** The SQLSTATE behind an error, if PostgreSQL raised it. */
export function sqlState(error: unknown): string | undefined {
  if (error instanceof PgPartitionError) return sqlState(error.cause);
  return error instanceof DatabaseError ? error.code : undefined;
}

export function explainSqlError(error: unknown): PgPartitionError {
  if (!(error instanceof DatabaseError)) {
    const message = `The connection to the database was lost (${(error as Error).message}). ${RECONNECT}`;
    return new PgPartitionError("unreachable", message, { cause: error });
  }
  const [code, remedy] = REMEDIES[error.code ?? ""] ?? ["database", ""];
  // PostgreSQL's own hint is kept only when we have none: it may suggest CASCADE.
  const sentences = [error.message, error.detail, remedy || error.hint]
    .filter((part) => part !== undefined)
    .map((part) => part.replace(/\.?$/, "."));
  return new PgPartitionError(code, sentences.join(" "), { cause: error });
}
