import { setTimeout as sleep } from "node:timers/promises";
import type { PoolClient } from "pg";
import { explainSqlError } from "./explain-sql-error";

const PATIENCE_MS = 500;

// A pooler that picks backends at random passes for direct once in thousands of times at most.
const TURNS = [0, 0, 1, 1, 0, 1, 0, 0, 1, 1, 0, 1];

/**
 * Whether each client has a backend of its own. A proxy announces a made-up process id in any mode,
 * so two clients then take turns: under transaction pooling they share a backend, or change theirs.
 */
export async function hasOwnBackends(connect: () => Promise<PoolClient>): Promise<boolean> {
  const first = await connect();
  try {
    const backend = await backendOf(first);
    if (backend === (first as PoolClient & { processID: number }).processID) return true;
    const second = await connect();
    return await keepBackends(first, backend, second).finally(() => {
      second.release(true);
    });
  } finally {
    first.release();
  }
}

async function keepBackends(first: PoolClient, own: number, second: PoolClient): Promise<boolean> {
  const asking = backendOf(second);
  const answer = (waitMs: number): Promise<number | undefined> =>
    Promise.race([asking, sleep(waitMs, undefined, { ref: false })]);
  await answer(PATIENCE_MS);
  if ((await backendOf(first)) !== own) return false;
  const other = await answer(1);
  // The proxy has no backend to spare. Pooling by transaction, it would have lent the idle one.
  if (other === undefined) return true;
  if (other === own) return false;
  for (const turn of TURNS) {
    if ((await backendOf(turn ? second : first)) !== (turn ? other : own)) return false;
  }
  return true;
}

async function backendOf(client: PoolClient): Promise<number> {
  try {
    const { rows } = await client.query<{ pid: number }>(
      "SELECT pg_catalog.pg_backend_pid() AS pid",
    );
    return rows[0]?.pid ?? 0;
  } catch (error) {
    throw explainSqlError(error);
  }
}
