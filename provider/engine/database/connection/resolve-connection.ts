import { userInfo } from "node:os";
import { PgPartitionError } from "../../model/error";
import { SECOND_MS } from "../../model/keys/duration";
import type { SslMode } from "../../model/public/connection-options";
import { type ConnectionSource, readSource } from "./connection-source";

export interface ConnectionSettings {
  readonly host: string;
  readonly port: number;
  readonly database: string;
  readonly username: string;
  readonly password?: string;
  readonly sslmode: SslMode;
  readonly sslrootcert?: string;
  readonly clientcert?: { readonly cert: string; readonly key: string };
  readonly connectTimeoutMs: number;
  readonly role?: string;
}

/** A source is read only if it is reached, so that a broken later one does no harm. */
export type SourceReader = () => ConnectionSource;

const DEFAULT_PORT = 5432;

/**
 * The first source that names a server wins. Sources before it that name none refine it, and the
 * PG* variables fill in what is left, as they do for libpq.
 */
export function resolveConnection(
  sources: readonly SourceReader[],
  env: NodeJS.ProcessEnv = process.env,
): ConnectionSettings {
  let options: ConnectionSource["options"] = {};
  let namesServer = false;
  for (const read of [...sources, () => databaseUrl(env)]) {
    const source = read();
    options = { ...source.options, ...options };
    namesServer = source.namesServer;
    if (namesServer) break;
  }
  const { connectTimeout, ...merged } = { ...pgVariables(env).options, ...options };
  if (!namesServer && !(merged.host ?? merged.port ?? merged.database ?? merged.username)) {
    throw new PgPartitionError(
      "invalid",
      "No database is named. Set the resource's connection, the stack config pgpartition:url, DATABASE_URL, or the PG* variables; the command line also takes --url.",
    );
  }
  const username = merged.username ?? userInfo().username;
  return {
    host: "localhost",
    port: DEFAULT_PORT,
    database: username,
    sslmode: merged.sslrootcert === "system" ? "verify-full" : "prefer",
    connectTimeoutMs: connectTimeout ?? 10 * SECOND_MS,
    ...merged,
    username,
  };
}

/** `settings` with each other password that `sources` or the environment hold for the same login. */
export function withOtherPasswords(
  settings: ConnectionSettings,
  sources: readonly SourceReader[],
  env: NodeJS.ProcessEnv = process.env,
): ConnectionSettings[] {
  const all = [...sources.map((read) => read()), databaseUrl(env), pgVariables(env)];
  const passwords = all
    .filter(({ namesServer, options: { host, port, username } }) => {
      const sameServer = host === settings.host && (port ?? DEFAULT_PORT) === settings.port;
      return (sameServer || !namesServer) && (username ?? settings.username) === settings.username;
    })
    .map(({ options }) => options.password)
    .filter((password) => password !== undefined && password !== settings.password);
  return [...new Set(passwords)].map((password) => ({ ...settings, password }));
}

function databaseUrl({ DATABASE_URL }: NodeJS.ProcessEnv): ConnectionSource {
  return readSource("DATABASE_URL", DATABASE_URL === "" ? undefined : DATABASE_URL);
}

function pgVariables(env: NodeJS.ProcessEnv): ConnectionSource {
  return readSource("PG* variables", {
    host: env.PGHOST === "" ? undefined : env.PGHOST,
    port: env.PGPORT,
    database: env.PGDATABASE,
    username: env.PGUSER,
    password: env.PGPASSWORD,
    sslmode: env.PGSSLMODE,
    sslrootcert: env.PGSSLROOTCERT,
    clientcert: env.PGSSLCERT ? { cert: env.PGSSLCERT, key: env.PGSSLKEY ?? env.PGSSLCERT } : "",
    connectTimeout: env.PGCONNECT_TIMEOUT,
  });
}
