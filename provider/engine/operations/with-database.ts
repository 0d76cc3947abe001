import { readSource } from "../connection/connection-source";
import { Database } from "../connection/database";
import { resolveConnection } from "../connection/resolve-connection";

export async function withDatabase<Result>(
  connection: unknown,
  work: (database: Database) => Promise<Result>,
): Promise<Result> {
  const database = new Database(resolveConnection([() => readSource("connection", connection)]));
  try {
    return await work(database);
  } finally {
    await database.close();
  }
}
