import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { literal } from "../model/sql/quote";
import { SQL_STATE } from "./connection/sql-state";

/**
 * - `migrations` change the catalog's tables. Each runs once, and is never edited after a release.
 * - `routines` and `views` are replaced whenever a migration runs, so a release that changes one
 *   adds a migration.
 * - `queries` are run by the engine, and are also pasted into routines by a line `\i name.sql`.
 */
type Folder = "migrations" | "routines" | "views" | "queries";

export function listSqlFiles(folder: Folder): string[] {
  return readdirSync(join(__dirname, folder), { recursive: true, encoding: "utf8" })
    .filter((file) => file.endsWith(".sql"))
    .sort();
}

/** As in psql, `:'stale_plan'` stands for a literal: here, the SQLSTATE of that name. */
export function readSqlFile(folder: Folder, file: string): string {
  return readFileSync(join(__dirname, folder, file), "utf8")
    .replace(/^\\i (\S+)\r?$/gm, (_, query: string) => readSqlFile("queries", query))
    .replace(/(?<![:\w']):'(\w+)'/g, (whole, name: string) => {
      if (isSqlStateName(name)) return literal(SQL_STATE[name]);
      throw new Error(`${folder}/${file} has ${whole}, which names no SQLSTATE.`);
    });
}

export function readSqlFolder(folder: Folder): string[] {
  return listSqlFiles(folder).map((file) => readSqlFile(folder, file));
}

function isSqlStateName(name: string): name is keyof typeof SQL_STATE {
  return Object.hasOwn(SQL_STATE, name);
}
