import type { Session } from "../database/connection/database";
import type { Declaration, DeclarationTable, StoredTask } from "../model/snapshot/declaration";
import type { ResourceIdentity } from "../model/spec/resource-identity";
import type { TableSpec } from "../model/spec/table-spec";
import type { TaskSpec } from "../model/spec/task-spec";
import type { QualifiedName } from "../model/sql/quote";
import { OTHER_OWNERS_TABLES } from "./managed-tables";
import type { ReadTransaction } from "./read-database";

export async function readDeclaration<Spec>(
  { session, server }: ReadTransaction,
  table: DeclarationTable,
  { stack, name, holder }: ResourceIdentity,
): Promise<Declaration<Spec> | undefined> {
  if (server.catalog.version === 0) return undefined;
  const [found] = await session.query<Declaration<Spec>>(
    `SELECT stack, name, holder, spec
     FROM pgpartition.${table}
     WHERE holder = $1 OR (stack, name) = ($2, $3)
     ORDER BY holder = $1 DESC`,
    [holder ?? "", stack, name],
  );
  return found;
}

const SCHEDULED_GAP = `
  SELECT (extract(epoch FROM min(longest_gap)) * 1000)::float8
  FROM pgpartition.schedule
  WHERE stack NOT IN (SELECT stack FROM (${OTHER_OWNERS_TABLES}) other WHERE stack IS NOT NULL)`;

/** The tables that a stack holds, and what `scheduledGapMs` gives. None before an upgrade. */
export async function readTablesOfStack(
  { session, server }: ReadTransaction,
  stack: string,
): Promise<{ tables: QualifiedName[]; gapMs?: number }> {
  if (!server.catalog.isCurrent) return { tables: [] };
  const [row] = await session.query<{ tables: QualifiedName[]; gap: number | null }>(
    `SELECT (${SCHEDULED_GAP}) AS gap, ARRAY(
       SELECT json_build_object('schema', schema_name, 'name', table_name)
       FROM pgpartition.managed_table
       WHERE stack = $1) AS tables`,
    [stack],
  );
  return { tables: row?.tables ?? [], gapMs: row?.gap ?? undefined };
}

/** The longest time between two runs of the most frequent schedule in the catalog. */
export async function scheduledGapMs({
  session,
  server,
}: ReadTransaction): Promise<number | undefined> {
  if (server.catalog.version === 0) return undefined;
  const [row] = await session.query<{ gap: number | null }>(`SELECT (${SCHEDULED_GAP}) AS gap`);
  return row?.gap ?? undefined;
}

/** Each table, and the longest time between two runs once the schedule of `holder` has `gapMs`. */
export async function readTableGaps(
  { session, server }: ReadTransaction,
  gapMs: number,
  holder = "",
): Promise<{ spec: TableSpec; gapMs: number }[]> {
  if (server.catalog.version === 0) return [];
  return session.query(
    `SELECT spec,
       least($1, (SELECT extract(epoch FROM min(longest_gap)) * 1000
                  FROM pgpartition.schedule
                  WHERE holder <> $2))::float8 AS "gapMs"
     FROM pgpartition.managed_table
     WHERE spec IS NOT NULL
     ORDER BY id`,
    [gapMs, holder],
  );
}

export async function readTask(
  reading: ReadTransaction,
  resource: ResourceIdentity,
): Promise<StoredTask | undefined> {
  const stored = await readDeclaration<TaskSpec>(reading, "declared_task", resource);
  if (!stored) return undefined;
  const [run] = await reading.session.query<{ plan: Date }>(
    `SELECT plan
     FROM pgpartition.task
     WHERE holder = $1 AND state IN ('planned', 'running')
     ORDER BY id DESC`,
    [stored.holder],
  );
  return { ...stored, pending: run?.plan };
}

export async function readTaskCounts(
  session: Session,
): Promise<{ state: string; count: number }[]> {
  return session.query(
    "SELECT state, count(*)::float8 AS count FROM pgpartition.task GROUP BY state",
  );
}
