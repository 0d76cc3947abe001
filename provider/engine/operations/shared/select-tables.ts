import type { Database } from "../../database/connection/database";
import { listManagedTables, listOtherOwnersTables } from "../../inspect/managed-tables";
import { readDatabase } from "../../inspect/read-database";
import { PgPartitionError } from "../../model/error";
import { didYouMean } from "../../model/near-match";
import { qualified, type QualifiedName } from "../../model/sql/quote";
import { cannotReadCatalog, cannotWriteCatalog } from "../../plan/privileges";

/** The managed tables that `only` names, or else all but those of other owners. */
export function selectTables(
  database: Database,
  only: readonly string[] | undefined,
  { toChange = false } = {},
): Promise<QualifiedName[]> {
  return readDatabase(database, async (reading) => {
    const { server } = reading;
    if (server.catalog.access === "none") {
      throw new PgPartitionError(
        "privilege",
        (toChange ? cannotWriteCatalog : cannotReadCatalog)(server),
      );
    }
    const managed = await listManagedTables(reading);
    if (!only?.length) {
      const others = new Set((await listOtherOwnersTables(reading)).map(qualified));
      return managed.filter((table) => !others.has(qualified(table)));
    }
    const chosen = new Set(only.map((name) => findTable(name, managed, server.database)));
    return managed.filter((table) => chosen.has(table));
  });
}

export async function selectOneTable(database: Database, name: string): Promise<QualifiedName> {
  const [table] = (await selectTables(database, [name], { toChange: true })) as [QualifiedName];
  return table;
}

// Names are never split on dots: what was typed is compared with each way to write a known table.
export function findTable(
  typed: string,
  managed: readonly QualifiedName[],
  database: string,
  kind = "managed table",
): QualifiedName {
  const spellings = [
    qualified,
    (table: QualifiedName) => `"${table.schema}"."${table.name}"`,
    (table: QualifiedName) => `${table.schema}.${table.name}`,
    (table: QualifiedName) => table.name,
  ];
  const [match, ...others] =
    spellings
      .map((spell) => managed.filter((table) => spell(table) === typed))
      .find((found) => found.length > 0) ?? [];
  if (match && others.length === 0) return match;
  const hint = didYouMean(
    typed,
    managed.flatMap((table) => [qualified(table), table.name]),
  );
  throw new PgPartitionError(
    match ? "invalid" : "missing",
    match
      ? `"${typed}" could be ${[match, ...others].map(qualified).join(" or ")}. Write it as one of those.`
      : `No ${kind} in database "${database}" is called "${typed}".${hint || " Without --table, `pgpartition status` and `import` list them."}`,
  );
}
