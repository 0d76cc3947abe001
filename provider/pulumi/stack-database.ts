import { PgPartitionError, unlessInvalid } from "../engine/model/error";
import {
  addressKey,
  CONNECTION_KEYS,
  Database,
  readSource,
  resolveConnection,
  sharedDatabase,
  type SourceReader,
  withOtherPasswords,
} from "../engine/operations/connect";
import type { Inputs, Properties } from "../resources/inputs";
import { hasUnknown } from "../resources/unknown-values";
import { currentConfig, type StackConfig } from "./current-config";
import { splitInputs } from "./state";

export function databaseFor(connection: unknown, config: StackConfig): Database {
  return sharedDatabase(resolveConnection(sources(connection, config)));
}

/** For one call, which may need its database often or not at all. */
export function connectOnce(connection: unknown, config: StackConfig): () => Database {
  let database: Database | undefined;
  return () => (database ??= databaseFor(connection, config));
}

/**
 * For refresh and destroy, which get the `connection` and the config of the last deployment. If the
 * password has been rotated since, one for the same login in today's config or environment is tried.
 */
export async function withStoredConnection<Result>(
  { connection, managedBy }: Inputs,
  config: StackConfig,
  work: (database: Database) => Promise<Result>,
): Promise<Result> {
  const stored = databaseFor(connection, config);
  try {
    return await work(stored);
  } catch (error) {
    if (!isLoginError(error)) throw error;
    const current = sources(undefined, await currentConfig(managedBy.stack));
    for (const settings of withOtherPasswords(stored.settings, current)) {
      try {
        return await work(sharedDatabase(settings));
      } catch (next) {
        if (!isLoginError(next)) throw next;
      }
    }
    throw new PgPartitionError(
      "login",
      `${error.message} This connection is from the last deployment. If the password has changed since, run \`pulumi up\`, or put the new one in the stack config pgpartition:password or in PGPASSWORD.`,
      { cause: error },
    );
  }
}

function isLoginError(error: unknown): error is PgPartitionError {
  return error instanceof PgPartitionError && error.code === "login";
}

function sources(connection: unknown, config: StackConfig): SourceReader[] {
  return [
    () => readSource("connection", connection),
    () => readSource("config pgpartition", namespace(config, "pgpartition")),
    () => readSource("config postgresql", postgresqlProviderOptions(config)),
  ];
}

/** What @pulumi/postgresql would connect with: its defaults differ from libpq's. */
function postgresqlProviderOptions(config: StackConfig): Record<string, unknown> {
  const given = namespace(config, "postgresql");
  if (Object.keys(given).length === 0) return given;
  const { PGHOST, PGDATABASE = "postgres", PGUSER = "postgres" } = process.env;
  // Without a host, its defaults must not override the parts of a DATABASE_URL.
  const defaults =
    (given.host ?? PGHOST) ? { host: PGHOST, database: PGDATABASE, username: PGUSER } : {};
  return { ...defaults, sslmode: config("postgresql:sslMode"), ...given };
}

function namespace(config: StackConfig, name: string): Record<string, unknown> {
  const entries = CONNECTION_KEYS.map((key) => [key, config(`${name}:${key}`)] as const).filter(
    ([, value]) => value !== undefined,
  );
  return Object.fromEntries(entries);
}

/** Where and how a connection leads. Nothing if it is wrong in itself, which `check` reports. */
export function describeConnection(
  connection: unknown,
  config: StackConfig,
): { readonly sslmode: string; readonly address: string } | undefined {
  const settings = unlessInvalid(() => resolveConnection(sources(connection, config)));
  return (
    settings && {
      sslmode: settings.sslmode,
      address: addressKey(settings),
    }
  );
}

/** A transform may have changed the connection since the program noted its mode, and policy packs go by that. */
export function withTrueSslMode(properties: Properties, config: StackConfig): Properties {
  const { connection, managedBy } = splitInputs(properties);
  const sslmode = hasUnknown(connection)
    ? undefined
    : describeConnection(connection, config)?.sslmode;
  return sslmode === undefined || [sslmode, undefined].includes(managedBy.sslmode)
    ? properties
    : { ...properties, managedBy: { ...(properties.managedBy as Properties), sslmode } };
}
