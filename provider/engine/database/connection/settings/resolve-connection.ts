import { userInfo } from "node:os";
import { PgPartitionError } from "../../../model/error";
import { SECOND_MS } from "../../../model/keys/duration";
import type { SslMode } from "../../../model/public/connection-options";
import {
  type ConnectionSource,
  readSource,
  refine,
  sourceOf,
  type SourceOptions,
} from "./connection-source";
import { splitRole } from "./connection-string";
import { parametersOfEnvironment } from "./libpq-parameters";
import {
  DEFAULT_PORT,
  defaultSocket,
  describeServers,
  listServers,
  type ServerAddress,
} from "./servers";
import { readService } from "./service-file";

export interface ConnectionSettings extends Omit<
  SourceOptions,
  "host" | "port" | "hostaddr" | "connectTimeout"
> {
  /** Tried in this order. */
  readonly servers: readonly ServerAddress[];
  /** With no host named, where to try if localhost will not have us. */
  readonly fallback?: ServerAddress;
  readonly database: string;
  readonly username: string;
  readonly sslmode: SslMode;
  readonly connectTimeoutMs: number;
  /** Of what was asked for and is not done. */
  readonly warnings: readonly string[];
}

/** A source is read only if it is reached, so that a broken later one does no harm. */
export type SourceReader = () => ConnectionSource;

/**
 * The first source that names a server wins. Sources before it that name none refine it. A service
 * file and then the PG* variables fill in what is left, as they do for libpq.
 */
export function resolveConnection(
  sources: readonly SourceReader[],
  env: NodeJS.ProcessEnv = process.env,
): ConnectionSettings {
  let given: ConnectionSource | undefined;
  for (const read of [...sources, () => databaseUrl(env)]) {
    given = given && Object.keys(given.options).length > 0 ? refine(given, read()) : read();
    if (given.namesServer) break;
  }
  const { namesServer, options, warnings } = withDefaults(given ?? databaseUrl(env), env);
  const { host, hostaddr, port, connectTimeout, ...rest } = options;
  if (!namesServer && !(host ?? hostaddr ?? port ?? rest.database ?? rest.username)) {
    throw new PgPartitionError(
      "invalid",
      "No database is named. Set the resource's connection, the stack config pgpartition:url, DATABASE_URL, or the PG* variables; the command line also takes --url.",
    );
  }
  const username = rest.username ?? userInfo().username;
  const startup = splitRole(rest.options ?? "");
  const servers = listServers(host, hostaddr, port);
  return {
    database: username,
    sslmode: rest.sslrootcert === "system" ? "verify-full" : "prefer",
    connectTimeoutMs: connectTimeout ?? 10 * SECOND_MS,
    ...rest,
    servers,
    fallback:
      (host ?? hostaddr) === undefined ? defaultSocket(port?.[0] ?? DEFAULT_PORT) : undefined,
    username,
    options: startup.options,
    role: rest.role ?? startup.role,
    warnings,
  };
}

function withDefaults(given: ConnectionSource, env: NodeJS.ProcessEnv): ConnectionSource {
  const variables = pgVariables(env);
  const { service, servicefile } = { ...variables.options, ...given.options };
  const served =
    service === undefined
      ? given
      : refine(given, sourceOf(`service ${service}`, readService(service, servicefile, env)));
  return refine(served, variables);
}

/** `settings` with each other password that `sources` or the environment hold for the same login. */
export function withOtherPasswords(
  settings: ConnectionSettings,
  sources: readonly SourceReader[],
  env: NodeJS.ProcessEnv = process.env,
): ConnectionSettings[] {
  const all = [...sources.map((read) => read()), databaseUrl(env), pgVariables(env)];
  const passwords = all
    .filter(({ namesServer, options: { host, hostaddr, port, username } }) => {
      const servers = describeServers(listServers(host, hostaddr, port));
      const sameServer = servers === describeServers(settings.servers);
      return (sameServer || !namesServer) && (username ?? settings.username) === settings.username;
    })
    .map(({ options }) => options.password)
    .filter((password) => password !== undefined && password !== settings.password);
  return [...new Set(passwords)].map((password) => ({
    ...settings,
    password,
    auth: undefined,
    passwordCommand: undefined,
  }));
}

/** The same for two connections that are spelt alike, whoever logs in. */
export function addressKey({ servers, database }: ConnectionSettings): string {
  return JSON.stringify([...servers.flatMap(({ host, port }) => [host, port]), database]);
}

function databaseUrl({ DATABASE_URL }: NodeJS.ProcessEnv): ConnectionSource {
  return readSource("DATABASE_URL", DATABASE_URL === "" ? undefined : DATABASE_URL);
}

function pgVariables(env: NodeJS.ProcessEnv): ConnectionSource {
  return sourceOf("PG* variables", parametersOfEnvironment(env));
}
