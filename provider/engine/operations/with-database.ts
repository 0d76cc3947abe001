import { readSource } from "../database/connection/connection-source";
import type { Database } from "../database/connection/database";
import {
  type ConnectionSettings,
  resolveConnection,
} from "../database/connection/resolve-connection";
import { withConnection } from "../database/connection/with-connection";

export function settingsOf(connection: unknown, origin = "connection"): ConnectionSettings {
  return resolveConnection([() => readSource(origin, connection)]);
}

export async function withDatabase<Result>(
  connection: unknown,
  work: (database: Database) => Promise<Result>,
): Promise<Result> {
  return withConnection(settingsOf(connection), work);
}
