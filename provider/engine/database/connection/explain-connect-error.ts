import { type ErrorCode, PgPartitionError } from "../../model/error";
import { WeakLogin } from "./login-guard";
import { WrongKindOfServer } from "./session-attributes";
import type { ConnectionSettings } from "./settings/resolve-connection";
import { describeServers } from "./settings/servers";
import { hasState } from "./sql-state";
import { TlsFailure, TlsNotOffered } from "./tls-failure";

export function explainConnectError(
  error: unknown,
  settings: ConnectionSettings,
): PgPartitionError {
  if (error instanceof PgPartitionError) return error;
  const { servers, database, username } = settings;
  const [code, remedy] = diagnose(error, settings);
  return new PgPartitionError(
    code,
    `Cannot connect to database "${database}" at ${describeServers(servers)} as "${username}": ${reasonOf(error)}. ${remedy}`,
    { cause: error },
  );
}

function diagnose(error: unknown, settings: ConnectionSettings): [ErrorCode, string] {
  const { sslmode, channel_binding, auth, passwordCommand } = settings;
  if (error instanceof WeakLogin)
    return ["login", "Have pg_hba.conf ask for scram-sha-256 over TLS, or drop the demand."];
  if (error instanceof WrongKindOfServer)
    return ["unreachable", "List a server of that kind, or change target_session_attrs."];
  if (hasState(error, "invalid_password") && (auth ?? passwordCommand))
    return [
      "login",
      auth
        ? "Check that the role is a member of rds_iam, and that the AWS identity may rds-db:connect as it."
        : "Check the user name, and what passwordCommand prints.",
    ];
  if (hasState(error, "protocol_violation") && settings.options !== undefined)
    return ["invalid", "A pooler may take no options. Set them by ALTER ROLE."];
  if (error instanceof TlsNotOffered && channel_binding === "require")
    return ["invalid", `channel_binding is "require". Turn on TLS in the server, or use "prefer".`];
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
