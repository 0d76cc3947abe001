import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

/**
 * - `migrations` change the catalog's tables. Each runs once, and is never edited after a release.
 * - `routines` are replaced whenever a migration runs, so a release that changes one adds a migration.
 * - `queries` are run by the engine, and are also pasted into routines by a line `\i name.sql`.
 */
type Folder = "migrations" | "routines" | "queries";

export function listSqlFiles(folder: Folder): string[] {
  return readdirSync(join(__dirname, folder)).sort();
}

export function readSqlFile(folder: Folder, file: string): string {
  const text = readFileSync(join(__dirname, folder, file), "utf8");
  return text.replace(/^\\i (\S+)\r?$/gm, (_, query: string) => readSqlFile("queries", query));
}
