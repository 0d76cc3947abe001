import { CONNECTION_KEYS, readSource } from "../database/connection/connection-source";
import { Database } from "../database/connection/database";
import {
  type ConnectionSettings,
  resolveConnection,
  type SourceReader,
  withOtherPasswords,
} from "../database/connection/resolve-connection";
import { hasState } from "../database/connection/sql-state";
import { withConnection } from "../database/connection/with-connection";
import { readDatabaseIdentity } from "../inspect/snapshot/read-server";

export { CONNECTION_KEYS, readSource, resolveConnection, withOtherPasswords };
export type { ConnectionSettings, Database, SourceReader };

export function settingsOf(connection: unknown, origin = "connection"): ConnectionSettings {
  return resolveConnection([() => readSource(origin, connection)]);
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
