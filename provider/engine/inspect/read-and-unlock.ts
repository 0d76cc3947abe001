import type { Session } from "../database/connection/database";

/** Rolling back to a savepoint releases the locks that the query took. */
export async function readAndUnlock<Row>(session: Session, sql: string): Promise<Row[]> {
  const release = "ROLLBACK TO probe; RELEASE probe";
  try {
    return await session.query<Row>(
      `SAVEPOINT probe; SET LOCAL max_parallel_workers_per_gather = 0; ${sql}; ${release}`,
    );
  } catch (error) {
    await session.query(release).catch(() => undefined);
    throw error;
  }
}
