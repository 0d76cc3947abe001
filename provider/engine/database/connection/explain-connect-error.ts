import { type ErrorCode, PgPartitionError } from "../../model/error";
import type { ConnectionSettings } from "./resolve-connection";
import { hasState } from "./sql-state";
import { TlsFailure, TlsNotOffered } from "./tls-failure";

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
  if (hasState(error, "invalid_password"))
    return ["login", "Check the user name and the password."];
  if (hasState(error, "invalid_authorization_specification"))
    return ["login", "Check the user name, sslmode and pg_hba.conf."];
  if (hasState(error, "insufficient_privilege"))
    return ["privilege", "Grant the role CONNECT on the database."];
  if (hasState(error, "invalid_catalog_name"))
    return ["unreachable", "Check the name, or create the database."];
  if (error instanceof TlsNotOffered)
    return ["invalid", `sslmode is "${sslmode}". Turn on TLS in the server, or use "prefer".`];
  if (error instanceof TlsFailure)
    return ["invalid", "Check sslrootcert, clientcert, and that the certificate names this host."];
  return ["unreachable", "Check the host and port, and that the server is running."];
}

function reasonOf(error: unknown): string {
  // A name with several addresses fails with one error for each, and no message of its own.
  if (error instanceof AggregateError) return error.errors.map(reasonOf).join("; ");
  return (error as Error).message.replace(/[.\s]+$/, "");
}
