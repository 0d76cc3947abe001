import type { Server } from "../model/snapshot/snapshot";
import { call } from "../model/sql/call";
import { literal, type QualifiedName } from "../model/sql/quote";
import { readSqlFile } from "./sql-files";

// queries/search-path.sql says what these paths are, and routines/steps/run.sql why.

const SEARCH_PATH = readSqlFile("queries", "search-path.sql");

export const USE_OWN_PATH = "SET LOCAL search_path = pg_catalog, pg_temp";

/** A table, or a schema whose table may not exist yet. */
type Home = { readonly schema: string; readonly name?: string };

function pathArguments({ schema, name }: Home, isDeclared: boolean): string {
  const owner = `(
    SELECT relowner
    FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace
    WHERE (nspname, relname) = (${literal(schema)}, ${literal(name)}))`;
  return `${literal(schema)}::name, ${name === undefined ? "NULL::oid" : owner}, ${isDeclared}`;
}

/** A statement that sets the path for the transaction, with or without a catalog. It needs our own path. */
export function usePath(home: Home, { isDeclared }: { readonly isDeclared: boolean }): string {
  return `
    SELECT set_config('search_path', (${SEARCH_PATH}), true)
    FROM (SELECT ${pathArguments(home, isDeclared)}) given (home, table_owner, is_declared)`;
}

/** The same for a step's SQL, by way of the catalog, which has the query planned already. */
export function useDeclaredPath(
  table: QualifiedName,
  scope: "transaction" | "session" = "transaction",
): string {
  return `SELECT set_config('search_path', pgpartition.search_path_for(${pathArguments(table, true)}), ${scope === "transaction"})`;
}

const IS_OURS = /^\s*(SELECT [^(]*|(UPDATE|DELETE FROM|INSERT INTO) )pgpartition\./;
const NAMES_NOTHING = /^(SET|LOCK) /;

/**
 * Runs the statements for a user's tables under the declared path, and those for the catalog under
 * our own. Citus would send the workers the whole message, so there each gets a call of its own.
 */
export function underTheirPaths(
  { table, server }: { readonly table: QualifiedName; readonly server: Pick<Server, "hasCitus"> },
  statements: readonly string[],
): string[] {
  const apart = (statement: string): string =>
    server.hasCitus && !/^\s*(SELECT|SET|LOCK) /.test(statement) && !IS_OURS.test(statement)
      ? call("run_one_by_one", statement)
      : statement;
  let isDeclared = false;
  const script = statements.flatMap((statement) => {
    if (NAMES_NOTHING.test(statement) || IS_OURS.test(statement) !== isDeclared)
      return apart(statement);
    isDeclared = !isDeclared;
    return [isDeclared ? useDeclaredPath(table) : USE_OWN_PATH, apart(statement)];
  });
  return [...script, USE_OWN_PATH];
}
