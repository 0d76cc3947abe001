import { DatabaseError } from "pg";
import { type ErrorCode, PgPartitionError } from "../../model/error";
import { hasState, type SqlStateName } from "./sql-state";

const RECONNECT = "Run the command again: it carries on where it stopped.";

const REMEDIES: Partial<Record<SqlStateName, readonly [ErrorCode, string]>> = {
  insufficient_privilege: [
    "privilege",
    "Connect as the table's owner, or grant this role what is named.",
  ],
  read_only_sql_transaction: [
    "privilege",
    "This connection is read-only. Connect to the primary as the owner.",
  ],
  lock_not_available: [
    "blocked",
    "Another session holds a lock. Run the command again when it has ended.",
  ],
  out_of_memory: ["database", "Raise max_locks_per_transaction, or use fewer partitions."],
  disk_full: ["database", "Free some disk space, then run the command again."],
  dependent_objects_still_exist: [
    "refused",
    "Drop or change what depends on it, then run the command again.",
  ],
  foreign_key_violation: [
    "refused",
    "Delete or repoint the rows that refer to it, then run the command again.",
  ],
  check_violation: [
    "refused",
    "Mend the rows or change the declaration, then run the command again.",
  ],
  unique_violation: ["refused", "Delete one of the two rows, then run the command again."],
  // Of another server that this one uses, such as a Citus worker.
  connection_failure: ["database", "Bring that server back, then run the command again."],
  admin_shutdown: ["unreachable", RECONNECT],
  crash_shutdown: ["unreachable", RECONNECT],
  // Raised by the catalog's own functions, whose hint is the remedy.
  refused: ["refused", ""],
  has_rows: ["refused", ""],
  needs_fallback: ["refused", ""],
  session_in_the_way: ["blocked", ""],
  busy: ["busy", "Run the command again when it has ended."],
};

export function explainSqlError(error: unknown): PgPartitionError {
  if (!(error instanceof DatabaseError)) {
    const message = `The connection to the database was lost (${(error as Error).message}). ${RECONNECT}`;
    return new PgPartitionError("unreachable", message, { cause: error });
  }
  const [code, remedy] = Object.entries(REMEDIES).find(([name]) =>
    hasState(error, name as SqlStateName),
  )?.[1] ?? ["database", ""];
  // PostgreSQL's own hint is kept only when we have none: it may suggest CASCADE.
  const sentences = [error.message, error.detail, remedy || error.hint]
    .filter((part) => part !== undefined)
    .map((part) => part.replace(/\.?$/, "."));
  return new PgPartitionError(code, sentences.join(" "), { cause: error });
}
