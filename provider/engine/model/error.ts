/**
 * What went wrong, for a caller that handles some failures differently:
 *
 * - `invalid`: an argument is wrong, in itself or for this table
 * - `missing`: a table, role or other object that the arguments name does not exist
 * - `unreachable`: no connection to the database could be made or kept
 * - `login`: the server rejected the credentials
 * - `privilege`: the role may not do the work
 * - `refused`: the work would lose data, pass a limit, or touch another stack's table
 * - `blocked`: a lock could not be had in time
 * - `busy`: another run is working on the table
 * - `storage`: an archive could not be written or read
 * - `database`: any other error from PostgreSQL
 */
export type ErrorCode =
  | "invalid"
  | "missing"
  | "unreachable"
  | "login"
  | "privilege"
  | "refused"
  | "blocked"
  | "busy"
  | "storage"
  | "database";

/** A failure whose message gives the cause and the remedy. It never holds a password. */
export class PgPartitionError extends Error {
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.name = "PgPartitionError";
    this.code = code;
  }
}

export type ArgumentPath = readonly PropertyKey[];

export interface Problem {
  readonly path: ArgumentPath;
  readonly message: string;
}

/** Every problem of one set of arguments, so that a user can mend them all at once. */
export class InvalidArguments extends PgPartitionError {
  constructor(readonly problems: readonly Problem[]) {
    super("invalid", problems.map(describeProblem).join("\n"));
  }
}

function describeProblem({ path, message }: Problem): string {
  const place = path
    .map((key) => (typeof key === "number" ? `[${key}]` : `.${String(key)}`))
    .join("")
    .slice(1);
  return place ? `${place}: ${message}` : message;
}

export class MissingTable extends PgPartitionError {}

/** The table is another stack's, so the connection may well lead to the wrong database. */
export class WrongStack extends PgPartitionError {}

/** Returns an error that concerns one table, and throws one that is a fault in this code. */
export function asTableFailure(error: unknown): PgPartitionError {
  if (error instanceof PgPartitionError) return error;
  throw error;
}

export function unlessInvalid<Value>(read: () => Value): Value | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof PgPartitionError) return undefined;
    throw error;
  }
}
