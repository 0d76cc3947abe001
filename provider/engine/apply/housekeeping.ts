import type { Database } from "../database/connection/database";
import { literal, type QualifiedName } from "../model/sql/quote";

/**
 * What follows a maintenance pass over `tables` that left them in order, and leaves no journal: they
 * are marked, and analyzed if that is due. Returns what could not be analyzed, in words.
 */
export async function afterMaintenance(
  database: Database,
  tables: readonly QualifiedName[],
  { areIdle = false, spells = [] }: { areIdle?: boolean; spells?: readonly string[] } = {},
): Promise<string[]> {
  if (tables.length === 0) return [];
  const names = tables.map(({ schema, name }) => `(${literal(schema)}, ${literal(name)})`);
  const chosen = `
    FROM pgpartition.managed_table m
    WHERE (schema_name, table_name) IN (VALUES ${names.join(", ")})`;
  const [marked] = await database.write<{ due: number[] }>(() => [
    `SELECT
       pgpartition.mark_maintained(ARRAY(SELECT id ${chosen}), ${areIdle}),
       pgpartition.note_idle(${literal(`[${spells.join()}]`)}, true),
       ARRAY(SELECT id ${chosen} AND pgpartition.analysis_is_due(m)) AS due`,
  ]);
  const failures: string[] = [];
  for (const id of marked?.due ?? []) {
    const [row] = await database.write<{ failure: string | null }>(() => [
      `SELECT pgpartition.analyze_if_due(${id}) AS failure`,
    ]);
    if (row?.failure) failures.push(row.failure);
  }
  return failures;
}

export async function pruneHistory(database: Database): Promise<void> {
  await database.write(() => ["SELECT pgpartition.prune()"]);
}

/** Passes each table's revokes on to what lies outside it. Returns what could not be done, in words. */
export async function confineAccess(database: Database): Promise<string[]> {
  const [row] = await database.write<{ failures: string[] }>(() => [
    "SELECT pgpartition.confine(NULL) AS failures",
  ]);
  return row?.failures ?? [];
}
