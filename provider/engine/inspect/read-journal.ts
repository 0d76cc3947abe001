import type { JournalRun } from "../model/public/public-types";
import type { QualifiedName } from "../model/sql/quote";
import type { ReadTransaction } from "./read-database";
import { jsonRows, namesAsValues } from "./sql/json-rows";

const iso = (time: string): string => `to_char(${time}, 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"')`;

const STEPS = `
  SELECT summary, sql, attempts, rows_moved AS rows, error,
    ${iso("started_at")} AS "startedAt",
    round(extract(epoch FROM finished_at - started_at) * 1000) AS milliseconds
  FROM pgpartition.journal_step
  WHERE run_id = r.id
  ORDER BY id`;

/** Newest first. Without `tables`, the runs of tasks are among them. */
export async function readJournal(
  { session, server }: ReadTransaction,
  { tables, failed, limit }: { tables?: readonly QualifiedName[]; failed: boolean; limit: number },
): Promise<JournalRun[]> {
  if (server.catalog.version === 0) return [];
  return jsonRows<JournalRun>(
    session,
    `SELECT
       m.schema_name AS schema,
       m.table_name AS name,
       r.task,
       r.runner,
       r.role_name AS role,
       r.error,
       coalesce(r.outcome, 'unfinished') AS outcome,
       ${iso("r.started_at")} AS "startedAt",
       ${iso("r.finished_at")} AS "finishedAt",
       ARRAY(SELECT to_json(step) FROM (${STEPS}) step) AS steps
     FROM pgpartition.journal_run r
     LEFT JOIN pgpartition.managed_table m ON m.id = r.table_id
     WHERE (NOT $3
         OR (m.schema_name, m.table_name) IN (SELECT * FROM unnest($1::text[], $2::text[])))
       AND (NOT $4 OR r.outcome IS DISTINCT FROM 'succeeded')
     ORDER BY r.id DESC
     LIMIT $5`,
    [...namesAsValues(tables ?? []), tables !== undefined, failed, limit],
  );
}
