import type { Session } from "../database/connection/database";
import { namesMissingObject } from "../database/connection/sql-state";
import { usePath } from "../database/search-path";
import type { QualifiedName } from "../model/sql/quote";

/**
 * Rolling back to a savepoint releases the locks that the query took. Planning a query of the table
 * `reads` expands the functions in its indexes and checks, so it gets their names if it lacks them.
 */
export async function readAndUnlock<Row>(
  session: Session,
  sql: string,
  reads?: QualifiedName,
): Promise<Row[]> {
  const release = "ROLLBACK TO probe; RELEASE probe";
  try {
    return await session.query<Row>(
      `SAVEPOINT probe; SET LOCAL max_parallel_workers_per_gather = 0; ${sql}; ${release}`,
    );
  } catch (error) {
    await session.query(release).catch(() => undefined);
    if (!reads || !namesMissingObject(error)) throw error;
    return readAndUnlock(session, `${usePath(reads, { isDeclared: false })}; ${sql}`);
  }
}
