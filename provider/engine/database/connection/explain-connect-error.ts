import { DatabaseError } from "pg";
import { type ErrorCode, PgPartitionError } from "../../model/error";
import type { ConnectionSettings } from "./resolve-connection";

export const TLS_NOT_OFFERED = "The server does not support SSL connections";

export function isTlsError(error: unknown): boolean {
  const { message, code = "" } = error as NodeJS.ErrnoException;
  return !(error instanceof DatabaseError) && /SSL|TLS|CERT|certificate/.test(`${code} ${message}`);
}

export function explainConnectError(
  error: unknown,
  settings: ConnectionSettings,
): PgPartitionError {
  if (error instanceof PgPartitionError) return error;
  const { host, port, database, username } = settings;
  const [code, remedy] = diagnose(error, settings);
  return new PgPartitionError(
    code,
    `Cannot connect to database "${database}" at ${host}:${port} as "${username}": ${reasonOf(error)}. ${remedy}`,
    { cause: error },
  );
}

function diagnose(error: unknown, { sslmode }: ConnectionSettings): [ErrorCode, string] {
  if (error instanceof DatabaseError) {
    if (error.code === "28P01") return ["login", "Check the user name and the password."];
    if (error.code === "28000") return ["login", "Check the user name, sslmode and pg_hba.conf."];
    if (error.code === "42501") return ["privilege", "Grant the role CONNECT on the database."];
    if (error.code === "3D000") return ["unreachable", "Check the name, or create the database."];
  }
  if ((error as Error).message === TLS_NOT_OFFERED) {
    return ["invalid", `sslmode is "${sslmode}". Turn on TLS in the server, or use "prefer".`];
  }
  if (isTlsError(error)) {
    return ["invalid", "Check sslrootcert, clientcert, and that the certificate names this host."];
  }
  return ["unreachable", "Check the host and port, and that the server is running."];
}

function reasonOf(error: unknown): string {
  // A name with several addresses fails with one error for each, and no message of its own.
  if (error instanceof AggregateError) return error.errors.map(reasonOf).join("; ");
  return (error as Error).message.replace(/[.\s]+$/, "");
}
