import { POOL_SIZE } from "../database/connection/create-pool";
import type { Database } from "../database/connection/database";
import { hasState } from "../database/connection/sql-state";
import { groupBy } from "../model/group-by";
import { toDate } from "../model/keys/calendar";
import { qualified, type QualifiedName } from "../model/sql/quote";
import { namesAsValues, WANTED } from "./sql/json-rows";

const TABLES_WORTH_A_CONNECTION = 50;

const ASKED = `asked AS (
    SELECT position, m.id
    FROM ${WANTED}
    JOIN pgpartition.managed_table m
      ON (m.schema_name, m.table_name)
        = (wanted.schema::text COLLATE "default", wanted.name::text COLLATE "default"))`;

const IDLE = `
  WITH ${ASKED},
  idle AS MATERIALIZED (
    SELECT unnest(pgpartition.idle_tables(ARRAY(SELECT id FROM asked), $3, true)) AS id)
  SELECT position::int FROM asked JOIN idle USING (id)`;

/** Those of `tables` that need no plan. None, for a role that may not ask. */
export async function idleTables(
  database: Database,
  tables: readonly QualifiedName[],
  at?: bigint,
): Promise<Set<QualifiedName>> {
  const connections = Math.min(POOL_SIZE, Math.ceil(tables.length / TABLES_WORTH_A_CONNECTION));
  const shares = [
    ...groupBy([...tables.entries()], ([position]) => position % connections).values(),
  ];
  const ask = async (share: readonly QualifiedName[]): Promise<QualifiedName[]> => {
    const rows = await database
      .read((session) =>
        session.query<{ position: number }>(IDLE, [
          ...namesAsValues(share),
          at === undefined ? null : toDate(at),
        ]),
      )
      .catch((error: unknown) => {
        if (hasState(error, "insufficient_privilege")) return [];
        throw error;
      });
    return rows.flatMap(({ position }) => share[position - 1] ?? []);
  };
  return new Set(
    (await Promise.all(shares.map((share) => ask(share.map(([, table]) => table))))).flat(),
  );
}

const OBSERVE = `
  WITH ${ASKED},
  observed AS MATERIALIZED (
    SELECT pgpartition.observe_all(ARRAY(SELECT id FROM asked), NULL) AS spells)
  SELECT position::int, (spells->id::text)::text AS spell FROM asked, observed WHERE spells ? id::text`;

/** What to record of each table if the plan that follows is empty, by its qualified name. */
export async function observeTables(
  database: Database,
  tables: readonly QualifiedName[],
): Promise<Map<string, string>> {
  if (tables.length === 0) return new Map();
  const rows = await database
    .read((session) =>
      session.query<{ position: number; spell: string }>(OBSERVE, namesAsValues(tables)),
    )
    .catch((error: unknown) => {
      if (hasState(error, "insufficient_privilege")) return [];
      throw error;
    });
  const names = tables.map(qualified);
  return new Map(rows.map(({ position, spell }) => [names[position - 1] ?? "", spell]));
}
