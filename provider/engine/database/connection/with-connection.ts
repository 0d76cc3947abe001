import { Database } from "./database";
import type { ConnectionSettings } from "./settings/resolve-connection";

/** Runs `work` on connections of its own, and closes them. */
export async function withConnection<Result>(
  settings: ConnectionSettings,
  work: (database: Database) => Promise<Result>,
): Promise<Result> {
  const database = new Database(settings);
  try {
    return await work(database);
  } finally {
    await database.close();
  }
}
