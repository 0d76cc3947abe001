import { DatabaseError } from "pg";
import { PgPartitionError } from "../../model/error";

/** Every SQLSTATE that we raise or tell apart. PostgreSQL's own go by their condition names. */
export const SQL_STATE = {
  /** What the plan was made from has changed. The runner plans again. */
  stale_plan: "PP001",
  /** A routine will not do the work. Its hint is the remedy. */
  refused: "PP002",
  /** Another run is working on the table. */
  busy: "PP003",
  /** Raised and caught within one routine, to let go of the locks that a block took. */
  release_locks: "PP004",
  /** A table that may only be dropped while empty has rows. */
  has_rows: "PP005",
  /** A step cannot be done safely in the way that was planned. Its fallback runs, and the runner plans again. */
  needs_fallback: "PP006",
  /** Another session would be harmed. The message names it, and the runner tries again. */
  session_in_the_way: "PP007",

  feature_not_supported: "0A000",
  serialization_failure: "40001",
  protocol_violation: "08P01",
  invalid_parameter_value: "22023",
  foreign_key_violation: "23503",
  connection_failure: "08006",
  unique_violation: "23505",
  check_violation: "23514",
  read_only_sql_transaction: "25006",
  transaction_timeout: "25P04",
  invalid_authorization_specification: "28000",
  invalid_password: "28P01",
  dependent_objects_still_exist: "2BP01",
  invalid_catalog_name: "3D000",
  invalid_schema_name: "3F000",
  deadlock_detected: "40P01",
  insufficient_privilege: "42501",
  undefined_column: "42703",
  undefined_object: "42704",
  undefined_function: "42883",
  undefined_table: "42P01",
  duplicate_table: "42P07",
  disk_full: "53100",
  out_of_memory: "53200",
  lock_not_available: "55P03",
  query_canceled: "57014",
  admin_shutdown: "57P01",
  crash_shutdown: "57P02",
  internal_error: "XX000",
} as const;

export type SqlStateName = keyof typeof SQL_STATE;

const STATE_CLASS = { data_exception: "22", syntax_error_or_access_rule_violation: "42" } as const;

/** PostgreSQL's own error behind one of ours, if there is one. */
export function serverError(error: unknown): DatabaseError | undefined {
  if (error instanceof PgPartitionError) return serverError(error.cause);
  return error instanceof DatabaseError ? error : undefined;
}

export function hasState(error: unknown, ...names: readonly SqlStateName[]): boolean {
  const code = serverError(error)?.code;
  return names.some((name) => SQL_STATE[name] === code);
}

export function hasStateClass(error: unknown, ...names: (keyof typeof STATE_CLASS)[]): boolean {
  return names.some((name) => serverError(error)?.code?.startsWith(STATE_CLASS[name]));
}

/** Whether SQL failed because something that it names does not exist. */
export function namesMissingObject(error: unknown): boolean {
  return hasState(
    error,
    "undefined_object",
    "undefined_function",
    "undefined_table",
    "invalid_schema_name",
  );
}
