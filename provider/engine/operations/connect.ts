import { Database } from "../database/connection/database";
import { CONNECTION_KEYS, readSource } from "../database/connection/settings/connection-source";
import {
  addressKey,
  type ConnectionSettings,
  resolveConnection,
  type SourceReader,
  withOtherPasswords,
} from "../database/connection/settings/resolve-connection";
import { hasState } from "../database/connection/sql-state";
import { withConnection } from "../database/connection/with-connection";
import { readDatabaseIdentity } from "../inspect/snapshot/read-server";

export { addressKey, CONNECTION_KEYS, readSource, resolveConnection, withOtherPasswords };
export type { ConnectionSettings, Database, SourceReader };

const warned = new Set<string>();

/** For a caller outside a deployment. What is not honoured becomes a warning of the process. */
export function settingsOf(connection: unknown, origin = "connection"): ConnectionSettings {
  const settings = resolveConnection([() => readSource(origin, connection)]);
  for (const warning of settings.warnings.filter((each) => !warned.has(each))) {
    warned.add(warning);
    process.emitWarning(warning, "PgPartitionWarning");
  }
  return settings;
}

export async function withDatabase<Result>(
  connection: unknown,
  work: (database: Database) => Promise<Result>,
): Promise<Result> {
  return withConnection(settingsOf(connection), work);
}

const databases = new Map<string, Database>();

/** All the resources of a process that name the same database share one small pool. */
export function sharedDatabase(settings: ConnectionSettings): Database {
  const key = JSON.stringify(settings);
  const database = databases.get(key) ?? new Database(settings);
  databases.set(key, database);
  return database;
}

/** Throws if no connection can be had. */
export async function assertReachable(database: Database): Promise<void> {
  await database.open();
}

/** Throws if the role cannot be taken on, or no transaction can be begun. */
export async function assertReadable(database: Database): Promise<void> {
  await database.read(() => Promise.resolve());
}

/** The same for one database however a connection is spelt, and whoever logs in. */
export function identifyDatabase(database: Database): Promise<string | undefined> {
  return database.read(readDatabaseIdentity);
}

export function isDatabaseGone(error: unknown): boolean {
  return hasState(error, "invalid_catalog_name");
}
