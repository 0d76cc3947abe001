import type { Session } from "../database/connection/database";
import { ADVISORY_LOCK_CLASS } from "../database/install-catalog";

export interface LockHolder {
  readonly pid: number | null;
  readonly application: string | null;
  readonly seconds: number | null;
  readonly runner: boolean;
  readonly vacuum: boolean;
}

// The text of their queries is left out: it may hold anything.
const HOLDERS = `
  SELECT
    l.pid,
    nullif(a.application_name, '') AS application,
    round(extract(epoch FROM now() - a.xact_start))::int AS seconds,
    bool_or(l.locktype = 'advisory') AS runner,
    coalesce(a.backend_type = 'autovacuum worker', false) AS vacuum
  FROM pg_locks l
  LEFT JOIN pg_stat_activity a USING (pid)
  WHERE l.granted
    AND l.pid IS DISTINCT FROM pg_backend_pid()
    AND l.database = (SELECT oid FROM pg_database WHERE datname = current_database())
    AND (l.relation IN (SELECT to_regclass(name) FROM unnest($1::text[]) name)
      OR (l.locktype, l.classid, l.objid, l.objsubid)
        = ('advisory', ${ADVISORY_LOCK_CLASS}::oid, $2::oid, 2::int2))
  GROUP BY l.pid, a.application_name, a.xact_start, a.backend_type
  ORDER BY runner DESC, a.xact_start NULLS LAST
  LIMIT 3`;

/** The first few sessions that have a lock on one of `tables`, or are running a step for the table `tableId`. */
export function readLockHolders(
  session: Session,
  tables: readonly string[],
  tableId: number,
): Promise<LockHolder[]> {
  return session.query<LockHolder>(HOLDERS, [tables, tableId]);
}
