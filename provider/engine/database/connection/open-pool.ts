import type { Pool } from "pg";
import { PgPartitionError } from "../../model/error";
import { createPool } from "./create-pool";
import { explainConnectError } from "./explain-connect-error";
import { kindsToTry, type SessionKind } from "./session-attributes";
import type { ConnectionSettings } from "./settings/resolve-connection";
import { strongerMode } from "./settings/security-demands";
import type { ServerAddress } from "./settings/servers";
import { hasState } from "./sql-state";
import { tlsAttempts } from "./tls-attempts";
import { TlsFailure, TlsNotOffered } from "./tls-failure";

/** Connects once, settling the server and whether TLS is used, and returns a pool that connects the same way. */
export async function openPool(settings: ConnectionSettings): Promise<Pool> {
  const { servers, fallback } = settings;
  let failures: PgPartitionError[] = [];
  for (const kind of kindsToTry(settings)) {
    failures = [];
    for (const server of servers) {
      const outcome = await tryServer(settings, server, kind);
      if (!(outcome instanceof PgPartitionError)) return outcome;
      failures.push(outcome);
      // As for libpq, a server that has turned the login down has answered for all.
      if (
        outcome.code === "login" ||
        outcome.code === "privilege" ||
        hasState(outcome, "invalid_catalog_name")
      )
        break;
    }
    const socket = fallback && !demandsTls(settings) && (await tryServer(settings, fallback, kind));
    if (socket && !(socket instanceof PgPartitionError)) return socket;
  }
  const last = failures.at(-1);
  const message = failures.map((failure) => failure.message).join("\n");
  throw new PgPartitionError(last?.code ?? "unreachable", message, { cause: last?.cause });
}

function demandsTls({ sslmode, channel_binding }: ConnectionSettings): boolean {
  return channel_binding === "require" || strongerMode(sslmode, "require") === sslmode;
}

async function tryServer(
  settings: ConnectionSettings,
  server: ServerAddress,
  kind: SessionKind,
): Promise<Pool | PgPartitionError> {
  const failures: unknown[] = [];
  for (const tls of tlsAttempts(settings, server)) {
    const pool = createPool(settings, { server, tls, kind });
    try {
      (await pool.connect()).release();
      return pool;
    } catch (error) {
      failures.push(error);
      await pool.end();
      if (!anotherWayMayWork(error)) break;
    }
  }
  const telling = failures.filter((error) => !(error instanceof TlsNotOffered));
  return explainConnectError(telling.at(-1) ?? failures[0], { ...settings, servers: [server] });
}

// pg_hba.conf may allow the login with TLS and not without, or the reverse.
function anotherWayMayWork(error: unknown): boolean {
  return error instanceof TlsFailure || hasState(error, "invalid_authorization_specification");
}
