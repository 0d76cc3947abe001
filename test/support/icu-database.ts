import { onTestFinished } from "vitest";
import { startEmbeddedServer } from "./embedded-server";
import { createDatabase } from "./test-database";

/** A database that has ICU's collations. conda-forge's build of 14 lacks them, so 18 stands in. */
export async function createIcuDatabase() {
  const db = await createDatabase();
  if (await db.count("pg_collation WHERE collprovider = 'i'")) return db;
  const server = await startEmbeddedServer({ version: "18" });
  onTestFinished(server.stop);
  return createDatabase(server.url);
}
