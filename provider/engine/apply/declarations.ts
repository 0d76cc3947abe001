import type { Database } from "../database/connection/database";
import { installCatalog } from "../database/install-catalog";
import { readDatabase, type ReadTransaction } from "../inspect/read-database";
import { isReader, readServer } from "../inspect/snapshot/read-server";
import { PgPartitionError } from "../model/error";
import type { DeployedResource, ResourceIdentity } from "../model/spec/resource-identity";
import { literal } from "../model/sql/quote";
import { cannotReadCatalog, cannotWriteCatalog } from "../plan/privileges";

// The resources that are not about one table are each a row: of schedule, or of declared_task.

type DeclarationTable = "schedule" | "declared_task";

export interface Declaration<Spec> extends Pick<DeployedResource, "stack" | "name" | "holder"> {
  readonly spec: Spec;
}

/** What applying a declaration would do. */
export interface DeclarationPlan {
  /** In words. Empty when all is in order. */
  readonly changes: readonly string[];
  readonly sql: readonly string[];
  readonly warnings: readonly string[];
}

export async function readDeclaration<Spec>(
  { session, server }: ReadTransaction,
  table: DeclarationTable,
  { stack, name, holder }: ResourceIdentity,
): Promise<Declaration<Spec> | undefined> {
  if (server.catalog.version === 0) return undefined;
  const [found] = await session.query<Declaration<Spec>>(
    `SELECT stack, name, holder, spec FROM pgpartition.${table}
      WHERE holder = $1 OR (stack, name) = ($2, $3) ORDER BY holder = $1 DESC`,
    [holder ?? "", stack, name],
  );
  return found;
}

/** `columns` are SQL by name. The row that `previous` stands for is taken over. */
export function saveDeclaration(
  table: DeclarationTable,
  { stack, name, holder, spec }: Declaration<unknown>,
  previous: Declaration<unknown> | undefined,
  columns: Readonly<Record<string, string>> = {},
): string {
  const all = {
    stack: literal(stack),
    name: literal(name),
    holder: literal(holder),
    spec: literal(JSON.stringify(spec)),
    ...columns,
  };
  const [names, values] = [Object.keys(all).join(", "), Object.values(all).join(", ")];
  return previous
    ? `UPDATE pgpartition.${table} SET (${names}) = (${values}) WHERE holder = ${literal(previous.holder)}`
    : `INSERT INTO pgpartition.${table} (${names}) VALUES (${values})`;
}

/** Refuses a role that could not apply `plan`, unless it is only meant to preview. */
export async function withAccessChecked(
  { session, server }: ReadTransaction,
  plan: DeclarationPlan,
): Promise<DeclarationPlan> {
  if (plan.changes.length === 0 || (server.catalog.access === "write" && !server.readOnly))
    return plan;
  if (!(await isReader(session)))
    throw new PgPartitionError("privilege", cannotWriteCatalog(server));
  // Without the catalog, everything would look new.
  if (server.catalog.access === "none")
    return { changes: [], sql: [], warnings: [cannotReadCatalog(server)] };
  return {
    ...plan,
    warnings: [...plan.warnings, `Role "${server.role}" can preview this, but cannot apply it.`],
  };
}

export async function ensureCatalog(database: Database): Promise<void> {
  const { server } = await readDatabase(database, (reading) => Promise.resolve(reading));
  if (server.catalog.access !== "write")
    throw new PgPartitionError("privilege", cannotWriteCatalog(server));
  if (!server.catalog.isCurrent) await installCatalog(database);
}

/** The keeper runs the routines that are installed, so even a pass with no work brings them up to date. */
export async function upgradeCatalog(database: Database): Promise<void> {
  const { catalog, readOnly } = await database.read(readServer);
  const outdated = catalog.version > 0 && !catalog.isCurrent;
  if (outdated && catalog.access === "write" && !readOnly) await installCatalog(database);
}
